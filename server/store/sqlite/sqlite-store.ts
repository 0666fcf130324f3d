import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Statement } from 'better-sqlite3';
import { messageOf, unavailable } from '../../../common/errors.ts';
import type { Clock } from '../../../common/time/clock.ts';
import type { Collection, DumpedRecord, ListOptions, Store, StoredRecord } from '../store.ts';
import { keepAlive } from './keep-alive.ts';
import { openDatabase, type OpenDatabase } from './open-database.ts';

const IN_PARTITION = 'collection = @collection AND partition = @partition';
const LIVE = '(expires_at IS NULL OR expires_at > @now)';
// No UTF-8 text holds the byte FF, so it sorts after every key that has the prefix.
const LIST = `SELECT key, value FROM records WHERE ${IN_PARTITION} AND ${LIVE}
  AND key >= @prefix AND key < @prefix || CAST(x'ff' AS TEXT)`;

const SQL = {
  get: `SELECT key, value FROM records WHERE ${IN_PARTITION} AND key = @key AND ${LIVE}`,
  list: `${LIST} ORDER BY key LIMIT @limit`,
  listReversed: `${LIST} ORDER BY key DESC LIMIT @limit`,
  dump: `SELECT rowid, collection, partition, key, value, expires_at AS expiresAt FROM records
    WHERE rowid > @after AND ${LIVE} ORDER BY rowid LIMIT 100`,
  put: 'INSERT OR REPLACE INTO records VALUES (@collection, @partition, @key, @value, @expiresAt)',
  delete: `DELETE FROM records WHERE ${IN_PARTITION} AND key = @key`,
  clear: `DELETE FROM records WHERE ${IN_PARTITION}`,
  sweep: `DELETE FROM records WHERE rowid IN
    (SELECT rowid FROM records WHERE expires_at <= @now LIMIT 1000)`,
};

type StatementName = keyof typeof SQL;
type Bindings = Record<string, string | number | null>;
type Row = StoredRecord<string>;
type DumpedRow = Row & {
  rowid: number;
  collection: string;
  partition: string;
  expiresAt: number | null;
};

export function stateFilePath({ data_dir }: { data_dir: string }): string {
  return join(data_dir, 'state.db');
}

export class SqliteStore implements Store {
  readonly #file: OpenDatabase;
  readonly #clock: Clock;
  readonly #statements = new Map<StatementName, Statement<[Bindings], Row>>();
  #batch?: { writes: [StatementName, Bindings][]; committed: Promise<void> };

  constructor(path: string, clock: Clock) {
    this.#file = openDatabase(path);
    this.#clock = clock;
  }

  async get<Value>(
    { name }: Collection<Value>,
    partition: string,
    key: string,
  ): Promise<Value | undefined> {
    return this.#read<Value>('get', { collection: name, partition, key })[0]?.value;
  }

  async list<Value>(
    { name }: Collection<Value>,
    partition: string,
    { prefix = '', reverse = false, limit = -1 }: ListOptions = {},
  ): Promise<StoredRecord<Value>[]> {
    const bindings = { collection: name, partition, prefix, limit };
    return this.#read(reverse ? 'listReversed' : 'list', bindings);
  }

  async put<Value>(
    { name }: Collection<Value>,
    partition: string,
    key: string,
    value: Value,
    { ttlMs }: { ttlMs?: number } = {},
  ): Promise<void> {
    const expiresAt = ttlMs === undefined ? null : Math.ceil(this.#clock.now() + ttlMs);
    const json = JSON.stringify(value);
    await this.#write('put', { collection: name, partition, key, value: json, expiresAt });
  }

  delete<Value>({ name }: Collection<Value>, partition: string, key: string): Promise<void> {
    return this.#write('delete', { collection: name, partition, key });
  }

  clear<Value>({ name }: Collection<Value>, partition: string): Promise<void> {
    return this.#write('clear', { collection: name, partition });
  }

  async *dump(): AsyncGenerator<DumpedRecord> {
    for (let after = 0; ;) {
      const bindings = { after, now: this.#clock.now() };
      const rows = this.#guarded(
        'read',
        () => this.#statement('dump').all(bindings) as DumpedRow[],
      );
      if (rows.length === 0) return;
      for (const { rowid, value, expiresAt, ...place } of rows) {
        after = rowid;
        yield { ...place, value: JSON.parse(value), expiresAt: expiresAt ?? undefined };
      }
    }
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.#batch?.committed]);
    this.#file.close();
  }

  #read<Value>(name: StatementName, bindings: Bindings): StoredRecord<Value>[] {
    const now = this.#clock.now();
    const rows = this.#guarded('read', () => this.#statement(name).all({ ...bindings, now }));
    return rows.map(({ key, value }) => ({ key, value: JSON.parse(value) as Value }));
  }

  // The writes of one turn of the event loop share a commit: hundreds of tasks fall due at once.
  #write(name: StatementName, bindings: Bindings): Promise<void> {
    this.#batch ??= { writes: [], committed: nextTurn().then(() => this.#commit()) };
    this.#batch.writes.push([name, bindings]);
    return this.#batch.committed;
  }

  #commit(): void {
    const writes = this.#batch?.writes ?? [];
    this.#batch = undefined;
    const applyAll = (): void => {
      for (const [name, bindings] of writes) this.#statement(name).run(bindings);
      this.#statement('sweep').run({ now: this.#clock.now() });
    };
    this.#guarded('write', () => this.#file.db.transaction(applyAll)());
  }

  #statement(name: StatementName): Statement<[Bindings], Row> {
    const statement =
      this.#statements.get(name) ?? keepAlive(this.#file.db.prepare<Bindings, Row>(SQL[name]));
    this.#statements.set(name, statement);
    return statement;
  }

  #guarded<Result>(action: string, work: () => Result): Result {
    try {
      return work();
    } catch (error) {
      const file = this.#file.db.name;
      throw unavailable(`cannot ${action} the state file ${file}: ${messageOf(error)}`, error);
    }
  }
}
