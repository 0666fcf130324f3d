import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { Keyring } from './disk/encryption.ts';
import { TableStore } from './disk/table-store.ts';
import type { NodeOptions, Settings } from './options.ts';
import { Release } from './release.ts';
import { Setting } from './setting.ts';
import type { TableShape } from './table-shape.ts';
import { Task, TaskTable, type TaskSpec } from './tasks.ts';

/** What a node forgets when it restarts. */
export class NodeMemory {
  readonly startedAt = performance.now();
  readonly shutdown = new AbortController();
  readonly tasks = new TaskTable();
  readonly taskTtl = new Setting(0);
  readonly userTaskTtl = new Setting(3600);
  /** Repair `n` is at index `n - 1`. */
  readonly repairs: Task[] = [];
  readonly loadingShards = new Set<number>();
  readonly snapshotLock = pLimit(1);
  readonly autoCompaction = new Map<TableShape, Setting<boolean>>();
  togglingCompaction = false;
  readonly prepared = new Map<string, { text: string; keyspace: string | undefined }>();

  constructor() {
    setMaxListeners(0, this.shutdown.signal);
  }
}

export interface NodeAddresses {
  /** For other nodes, REST, metrics and Alternator. */
  address: string;
  cqlAddress: string;
}

export class ScyllaNode implements NodeAddresses {
  readonly hostId = randomUUID();
  readonly dc: string;
  readonly rack: string;
  readonly tokens: bigint[];
  readonly shards: number;
  readonly memoryBytes: number;
  readonly release: Release;
  readonly dataDir: string;
  readonly keyring: Keyring;
  address: string;
  cqlAddress: string;
  up = false;
  /** What gossip says of it. Only `normal` nodes coordinate repairs. */
  status: 'normal' | 'joining' | 'leaving' = 'normal';
  /** Rises at each start. */
  generation = 0;
  /** What its peers go on reporting while it is down. */
  lastSchemaVersion: string | undefined;
  // Private, so that a failed test prints a node and not all that it holds.
  #memory = new NodeMemory();
  readonly #stores = new Map<TableShape, TableStore>();
  readonly #settings: Settings;

  constructor(
    readonly name: string,
    options: NodeOptions & NodeAddresses & { dc: string; tokens: bigint[] },
    settings: Settings,
  ) {
    this.dc = options.dc;
    this.rack = options.rack ?? 'rack1';
    this.tokens = options.tokens;
    this.shards = options.shards ?? settings.shards;
    this.memoryBytes = options.memoryBytes ?? settings.memoryBytes;
    this.release = new Release(options.release ?? settings.release);
    this.dataDir = join(settings.directory, name, 'data');
    this.address = options.address;
    this.cqlAddress = options.cqlAddress;
    this.#settings = settings;
    this.keyring = new Keyring(
      settings,
      () =>
        [...this.#stores].find(([table]) => table.keyspace.name === 'system_replicated_keys')?.[1],
    );
  }

  get memory(): NodeMemory {
    return this.#memory;
  }

  /** Aborts when the node stops. */
  get stopping(): AbortSignal {
    return this.#memory.shutdown.signal;
  }

  boot(): void {
    if (this.generation > 0) for (const store of this.#stores.values()) store.reload();
    this.#memory = new NodeMemory();
    this.generation = Math.max(this.generation + 1, Math.floor(Date.now() / 1000));
  }

  /** Makes the table's directory if it is not there. */
  store(table: TableShape): TableStore {
    let store = this.#stores.get(table);
    if (!store) {
      const { generations, uid } = this.#settings;
      const version = this.release.has('2026.2') ? 'mt' : 'me';
      store = new TableStore(this.dataDir, table, {
        generations,
        version,
        uid,
        keyring: this.keyring,
      });
      this.#stores.set(table, store);
    }
    return store;
  }

  truncatedAt(table: TableShape): number | undefined {
    return this.#stores.get(table)?.truncatedAt;
  }

  /** The directory stays behind, with its snapshots. */
  dropStore(table: TableShape): void {
    this.#stores.get(table)?.truncate();
    this.#stores.delete(table);
    this.#memory.autoCompaction.delete(table);
  }

  autoCompaction(table: TableShape): Setting<boolean> {
    const setting = this.#memory.autoCompaction.get(table) ?? new Setting(true);
    this.#memory.autoCompaction.set(table, setting);
    return setting;
  }

  startTask(spec: Omit<TaskSpec, 'kind'>, work: (task: Task) => Promise<void>): Task {
    const { tasks, taskTtl, userTaskTtl } = this.#memory;
    const ttl = this.release.has('2025.1') ? userTaskTtl : taskTtl;
    return tasks.add(new Task({ ...spec, kind: 'node' }, this.stopping, work), ttl.value);
  }
}
