import type { ScyllaCluster } from '../../sandbox/scylla/cluster.ts';
import type { Dice } from './plan.ts';

export const VNODE_TABLE = 'shop.orders';
export const TABLET_TABLE = 'metrics.samples';
export const TABLES = [VNODE_TABLE, TABLET_TABLE];
export const KEYSPACES = ['shop', 'metrics'];

const KEYS = 60;
// A new write mends whatever was lost of its row, so the writes during a run keep to a few.
export const BUSY_KEYS = 6;

/** The rows that no write touches during a run. */
export function quietRows(rows: Record<string, string>) {
  return Object.entries(rows).filter(([key]) => Number(key.slice(1)) >= BUSY_KEYS);
}

interface Write {
  table: string;
  key: string;
  /** Null deletes. */
  value: string | null;
  at: number;
}

/** An application that overwrites and deletes rows, and remembers what it did. */
export class Workload {
  readonly #sim: ScyllaCluster;
  readonly #dice: Dice;
  readonly #log: Write[] = [];

  constructor(sim: ScyllaCluster, dice: Dice) {
    this.#sim = sim;
    this.#dice = dice;
    for (const table of TABLES) this.create(table);
  }

  create(table: string) {
    const sim = this.#sim;
    sim.createTable(table, {
      replication: 2,
      tablets: table === TABLET_TABLE && sim.node(0).release.has('6.0'),
    });
    if (table === VNODE_TABLE) sim.execute(`CREATE INDEX by_value ON ${table} (value)`);
  }

  /** How many writes there had been by then. */
  timeAt(ms: number) {
    return this.#log.filter(({ at }) => at < ms).length;
  }

  /** How many writes there have been. */
  get time() {
    return this.#log.length;
  }

  /** As at consistency ALL, nothing is written while a node is down. */
  write({ count = 1, keys = KEYS, toOneReplica = false } = {}) {
    const sim = this.#sim;
    for (let left = count; left > 0 && sim.nodes.every(({ up }) => up); left--) {
      const [table, key] = [this.#dice.pick(TABLES), `k${this.#dice.below(keys)}`];
      const value = this.#dice.below(5) === 0 ? null : `v${this.time}`;
      const on = toOneReplica ? [this.#dice.pick(sim.replicasOf(table, key))] : undefined;
      sim.write(table, { [key]: value }, { on });
      this.#log.push({ table, key, value, at: Date.now() });
    }
  }

  rowsAt(table: string, time = this.time) {
    const rows: Record<string, string> = {};
    for (const { key, value } of this.#writes(table, 0, time)) {
      if (value === null) delete rows[key];
      else rows[key] = value;
    }
    return rows;
  }

  /** The keys whose value in `rows` is none that they had between the two times. */
  wrongKeys(table: string, rows: Record<string, string>, from: number, to: number) {
    const before = this.rowsAt(table, from);
    const meanwhile = this.#writes(table, from, to);
    return Object.keys({ ...before, ...rows }).filter(
      (key) =>
        rows[key] !== before[key] &&
        !meanwhile.some((write) => write.key === key && write.value === (rows[key] ?? null)),
    );
  }

  #writes(table: string, from: number, to: number) {
    return this.#log.slice(from, to).filter((write) => write.table === table);
  }
}
