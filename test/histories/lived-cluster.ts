import driver, { type Client } from 'cassandra-driver';
import { connectCql } from '../../sandbox/launcher/cql-client.ts';
import { waitUntil } from '../../sandbox/wait-until.ts';
import { Deployment } from '../support/deployment.ts';
import { BUSY, BUSY_SCHEMA, keepWriting } from './busy-keyspace.ts';
import { NODES } from './steps.ts';
import { Turns } from './turns.ts';

export const { one: ONE, quorum: QUORUM, all: ALL } = driver.types.consistencies;

const STORAGE_PROXY = 'org.apache.cassandra.db:type=StorageProxy';
const NEW_VIEW = /^CREATE MATERIALIZED VIEW "(\w+)"\."(\w+)"/;

export interface ClusterChoice {
  release: string;
  /** The SSTable format; `bti` needs 5.0. */
  format: string;
}

/** Three Cassandra nodes with the real agents and server. Histories share it, a keyspace each. */
export class LivedCluster {
  readonly deployment = new Deployment();
  readonly turns = new Turns();
  /** Of all restores and drills: the sampled rows that were looked for and found, and the tables with a warning. */
  readonly verified = { checked: 0, found: 0, ofBusyTable: 0, warnings: 0 };
  /** Of ordinary restores: how many tables were loaded in each way, and why. */
  readonly loads = new Map<string, number>();
  readonly #stopWriting = new AbortController();
  #writing?: Promise<void>;
  #clients: Client[] = [];

  constructor(readonly choice: ClusterChoice) {}

  get nodes() {
    return this.deployment.cassandra.nodes;
  }

  async start() {
    const { release, format } = this.choice;
    const yaml = {
      sasi_indexes_enabled: true,
      column_index_size: '1KiB',
      auto_snapshot: false,
      // With one, a schema change of one history can wait for minutes behind another's view.
      concurrent_materialized_view_builders: 256,
      // Otherwise a node forgets a table's `cdc = true` when it next reads its schema.
      cdc_enabled: true,
      cdc_block_writes: false,
      cdc_total_space: '256MiB',
      ...(release !== '4.1' && { dynamic_data_masking_enabled: true }),
      ...(format === 'bti' && {
        sstable: { selected_format: format },
        storage_compatibility_mode: 'NONE',
        uuid_sstable_identifiers_enabled: true,
      }),
    };
    const javaOptions = [
      // No node is restarted, so the schema need not reach the disk.
      '-Dcassandra.test.flush_local_schema_changes=false',
      // Otherwise 5.0 refuses a second rebuild of a keyspace.
      '-Dcassandra.reset_bootstrap_progress=true',
      // By default a thread wakes every 2 ms to read the clock.
      '-Dcassandra.approximate_time_precision_ms=50',
    ];
    const cassandra = { yaml, javaOptions };
    await this.deployment.start({ engine: 'cassandra', release, nodes: NODES, cassandra });
    this.#clients = await Promise.all(this.deployment.nodes.map((node) => connectCql(node)));
    // The driver learns of agreement by gossip, which takes seconds; `changeSchema` asks the nodes.
    for (const client of this.#clients) {
      (client as any).options.protocolOptions.maxSchemaAgreementWaitSeconds = 0;
    }
    await this.changeSchema(...BUSY_SCHEMA);
    let writes = 0;
    this.#writing = keepWriting(
      (cql, values) =>
        this.#clients[writes++ % NODES]!.execute(cql, values, { prepare: true, consistency: ONE }),
      this.#stopWriting.signal,
    );
    return this;
  }

  async stop() {
    this.#stopWriting.abort();
    await this.#writing;
    await Promise.all(this.#clients.map((client) => client.shutdown()));
    await this.deployment.sandbox?.stop();
  }

  /** At ONE, a node that is a replica answers from its own data, and mends no other. */
  async query(statement: string, { node = 0, consistency = ONE } = {}): Promise<any[]> {
    try {
      const options = { consistency, fetchSize: 1_000_000 };
      return (await this.#clients[node]!.execute(statement, [], options)).rows ?? [];
    } catch (error) {
      throw new Error(`node ${node}: ${(error as Error).message}\nin: ${statement}`);
    }
  }

  async changeSchema(...statements: string[]) {
    for (const statement of statements) {
      await this.query(statement);
      const [, keyspace, view] = NEW_VIEW.exec(statement) ?? [];
      if (keyspace && view) await this.#awaitBuild(keyspace, view);
    }
    const versions = () => this.nodes[0]!.read<object>('SchemaVersions', STORAGE_PROXY);
    await waitUntil(
      'the nodes to agree on the schema',
      async () => Object.keys(await versions()).length === 1,
      { intervalMs: 20 },
    );
  }

  /** A new SAI index or a truncation interrupts the build, and that fails a schema change. */
  async #awaitBuild(keyspace: string, view: string) {
    await waitUntil(
      `${keyspace}.${view} to be built`,
      async () => {
        const states = await this.nodes[0]!.exec<object>('getViewBuildStatuses', [keyspace, view]);
        return Object.values(states).every((state) => state === 'SUCCESS');
      },
      { intervalMs: 200 },
    );
  }

  /** Runs a task of the product, which must end as DONE. Gives its progress. */
  async runTask(type: string, properties: object) {
    const { deployment } = this;
    const task = await deployment.startTask(type, properties);
    // It may have to wait for the tasks of other histories.
    const waiting = { timeoutMs: 600_000, intervalMs: 200 };
    const { progress } = await deployment.waitForStatus(task, 'DONE', waiting);
    for (const { keyspace, rows_checked, rows_found, result } of progress.verification?.tables ??
      []) {
      this.verified.checked += rows_checked;
      this.verified.found += rows_found;
      if (keyspace === BUSY) this.verified.ofBusyTable += rows_found;
      this.verified.warnings += Number(result === 'warning');
    }
    for (const { tables } of type === 'restore' ? progress.keyspaces : []) {
      for (const { load, load_reason, adopted, restored } of tables) {
        if (!load) continue;
        const whole = adopted === restored ? 'adopted' : 'refused in whole or part, and streamed';
        const way = load === 'adopt' ? whole : `streamed, since ${load_reason}`;
        this.loads.set(way, (this.loads.get(way) ?? 0) + 1);
      }
    }
    return progress;
  }

  /** The latest warnings and errors of each process. */
  complaints() {
    const isComplaint = (line: string) =>
      /"level":"(warn|error)"| ERROR |^\S*(Exception|Error)|^Caused by/.test(line);
    return (this.deployment.sandbox?.programs ?? [])
      .flatMap((program) => {
        const lines = program.log().split('\n').filter(isComplaint).slice(-6);
        return lines.map((line) => `${program.name}: ${line.slice(0, 600)}`);
      })
      .join('\n');
  }
}
