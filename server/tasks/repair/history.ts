import { formatTable, type TableName } from '../../../common/tables/table-name.ts';
import { defineCollection, type Store } from '../../store/store.ts';

export interface TableRecord {
  /** When the last full repair began: all that was written before then is on every replica. */
  startedAt?: number;
  /** The same for the last one that was not incremental. */
  readAllAt?: number;
  /** The last run found that the table cannot be repaired. */
  refused?: boolean;
}

const fullRepairs = defineCollection<TableRecord>('full_repairs');

export class RepairHistory {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  async record(
    clusterId: string,
    table: TableName,
    startedAt: number,
    { readAll, now }: { readAll: boolean; now: number },
  ): Promise<void> {
    const key = formatTable(table);
    const known = await this.#store.get(fullRepairs, clusterId, key);
    // A repair that was resumed after a long stop may have begun before another task's.
    const latest = (time = 0): number => Math.max(time > now ? 0 : time, startedAt);
    await this.#store.put(fullRepairs, clusterId, key, {
      startedAt: latest(known?.startedAt),
      readAllAt: readAll ? latest(known?.readAllAt) : known?.readAllAt,
    });
  }

  /** Withdraws whatever repair is on record for the table. */
  recordRefusal(clusterId: string, table: TableName): Promise<void> {
    return this.#store.put(fullRepairs, clusterId, formatTable(table), { refused: true });
  }

  /** By `keyspace.table`. */
  async read(clusterId: string): Promise<Map<string, TableRecord>> {
    const records = await this.#store.list(fullRepairs, clusterId);
    return new Map(records.map(({ key, value }) => [key, value]));
  }

  forget(clusterId: string): Promise<void> {
    return this.#store.clear(fullRepairs, clusterId);
  }
}
