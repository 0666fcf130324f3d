import { createHash } from 'node:crypto';
import { gunzipSync, gzipSync } from 'node:zlib';
import { KiB } from '../../../common/byte-size.ts';
import { mapSettled } from '../../../common/concurrency.ts';
import { failed } from '../../../common/errors.ts';
import type { Clock } from '../../../common/time/clock.ts';
import { DAY, HOUR, SECOND } from '../../../common/time/duration.ts';
import type { Mandate } from '../mandate.ts';
import type { Collection, DumpedRecord, ListOptions, Store, StoredRecord } from '../store.ts';
import type { StateDatabase } from './database.ts';
import { RECORDS_TABLE } from './schema.ts';
import { Shard, type Write } from './shard.ts';

// Part of the format. Few enough for a new leader to fence them all, and enough to keep each small.
const SHARDS = 32;
// The progress of a large cluster's run can be more than a database takes in one write.
const COMPRESS_FROM_BYTES = 4 * KiB;
const GZIP_FIRST_BYTE = 0x1f;
// Not null, which would leave a tombstone in each row.
const NEVER = 0n;
// `expires_at` decides; the database's own expiry, by another clock, only frees the space.
const RECLAIM_AFTER_MS = HOUR;
// Cassandra 4 refuses a write that would expire after January 2038.
const LONGEST_TTL_MS = 3 * 365 * DAY;
// A noncharacter, which sorts after anything that a key holds.
const LAST_CHARACTER = '\u{10FFFF}';
const IN_PARTITION = 'shard = ? AND collection = ? AND part = ?';

interface Row {
  key: string;
  value: Buffer;
  expires_at: bigint;
}

export class CqlStore implements Store {
  readonly #db: StateDatabase;
  readonly #table: string;
  readonly #clock: Clock;
  #shards: Shard[] = [];

  /** It can only read, until `takeOver`. */
  constructor(db: StateDatabase, clock: Clock) {
    this.#db = db;
    this.#table = `${db.keyspace}.${RECORDS_TABLE}`;
    this.#clock = clock;
  }

  /** Shuts out every earlier leader's writes, those on their way included. */
  async takeOver(mandate: Mandate): Promise<this> {
    const shards = Array.from({ length: SHARDS }, (_, n) => new Shard(this.#db, n, mandate));
    await mapSettled(shards, (shard) => shard.takeOver());
    this.#shards = shards;
    return this;
  }

  async get<Value>(
    { name }: Collection<Value>,
    partition: string,
    key: string,
  ): Promise<Value | undefined> {
    const [row] = await this.#db.all<Row>(
      `SELECT value, expires_at FROM ${this.#table} WHERE ${IN_PARTITION} AND key = ?`,
      [...locate(name, partition), key],
    );
    return row && this.#isLive(row) ? (decode(row.value) as Value) : undefined;
  }

  async list<Value>(
    { name }: Collection<Value>,
    partition: string,
    { prefix = '', reverse = false, limit = Infinity }: ListOptions = {},
  ): Promise<StoredRecord<Value>[]> {
    const records: StoredRecord<Value>[] = [];
    if (limit === 0) return records;
    const rows = this.#db.rows<Row>(
      `SELECT key, value, expires_at FROM ${this.#table} WHERE ${IN_PARTITION} AND key >= ? AND key <= ?
        ${reverse ? 'ORDER BY collection DESC, part DESC, key DESC' : ''}`,
      [...locate(name, partition), prefix, prefix + LAST_CHARACTER],
      Math.min(limit, 500),
    );
    for await (const row of rows) {
      if (this.#isLive(row)) records.push({ key: row.key, value: decode(row.value) as Value });
      if (records.length === limit) break;
    }
    return records;
  }

  async put<Value>(
    { name }: Collection<Value>,
    partition: string,
    key: string,
    value: Value,
    { ttlMs }: { ttlMs?: number } = {},
  ): Promise<void> {
    const encoded = encode(value);
    const expiresAt = ttlMs === undefined ? NEVER : BigInt(Math.ceil(this.#clock.now() + ttlMs));
    await this.#write(name, partition, {
      query: `INSERT INTO ${this.#table} (shard, collection, part, key, value, expires_at)
        VALUES (?, ?, ?, ?, ?, ?) USING TTL ?`,
      params: [key, encoded, expiresAt, reclaimSeconds(ttlMs)],
      key,
      bytes: encoded.length,
    });
  }

  delete<Value>({ name }: Collection<Value>, partition: string, key: string): Promise<void> {
    const query = `DELETE FROM ${this.#table} WHERE ${IN_PARTITION} AND key = ?`;
    return this.#write(name, partition, { query, params: [key], key, bytes: 0 });
  }

  clear<Value>({ name }: Collection<Value>, partition: string): Promise<void> {
    const query = `DELETE FROM ${this.#table} WHERE ${IN_PARTITION}`;
    return this.#write(name, partition, { query, params: [], bytes: 0 });
  }

  async *dump(): AsyncGenerator<DumpedRecord> {
    for (let shard = 0; shard < SHARDS; shard++) {
      const rows = this.#db.rows<Row & { collection: string | null; part: string }>(
        `SELECT collection, part, key, value, expires_at FROM ${this.#table} WHERE shard = ?`,
        [shard],
        100,
      );
      for await (const row of rows) {
        // An empty shard still gives a row, for its epoch.
        if (row.collection === null || !this.#isLive(row)) continue;
        const { collection, part: partition, key } = row;
        const expiresAt = row.expires_at === NEVER ? undefined : Number(row.expires_at);
        yield { collection, partition, key, value: decode(row.value), expiresAt };
      }
    }
  }

  /** The connection is shared between terms, and stays open. */
  async close(): Promise<void> {
    await Promise.all(this.#shards.splice(0).map((shard) => shard.settled()));
  }

  async #write(collection: string, partition: string, write: Omit<Write, 'scope'>): Promise<void> {
    const place = locate(collection, partition);
    const shard = this.#shards[place[0]];
    if (!shard) throw failed('this server does not lead, so it cannot write the state');
    const scope = JSON.stringify(place);
    await shard.write({ ...write, scope, params: [...place, ...write.params] });
  }

  #isLive({ expires_at }: Row): boolean {
    return expires_at === NEVER || expires_at > this.#clock.now();
  }
}

function locate(collection: string, partition: string): [number, string, string] {
  const hash = createHash('sha256').update(`${collection}/${partition}`).digest();
  return [hash.readUInt8(0) % SHARDS, collection, partition];
}

/** Zero is never. */
function reclaimSeconds(ttlMs = Infinity): number {
  return ttlMs > LONGEST_TTL_MS ? 0 : Math.ceil((ttlMs + RECLAIM_AFTER_MS) / SECOND);
}

function encode(value: unknown): Buffer {
  const json = Buffer.from(JSON.stringify(value));
  return json.length < COMPRESS_FROM_BYTES ? json : gzipSync(json, { level: 1 });
}

function decode(stored: Buffer): unknown {
  return JSON.parse((stored[0] === GZIP_FIRST_BYTE ? gunzipSync(stored) : stored).toString());
}
