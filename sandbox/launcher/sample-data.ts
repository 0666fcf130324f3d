import { randomBytes } from 'node:crypto';
import type { Client } from 'cassandra-driver';
import { withCql } from './cql-client.ts';
import type { CqlNode, Replicas, Rows } from './database.ts';

export const SAMPLE_KEYSPACES = 'demo_shop,demo_metrics';

const SHORTEST_VALUE = 256;
const MOST_ROWS_PER_TABLE = 10_000;
const WRITES_AT_ONCE = 32;

export interface SampleTable {
  keyspace: string;
  /** With its keyspace. */
  name: string;
  usesTablets: boolean;
  /** What it should hold now. */
  rows: Rows;
}

/** Two key-value tables of random values, and a record of what was written to them. */
export class SampleData {
  readonly tables: SampleTable[];
  readonly #database: Replicas;
  readonly #rowsPerTable: number;
  readonly #valueBytes: number;
  #nextKey = 0;

  constructor(database: Replicas, bytes: number) {
    this.#database = database;
    this.tables = [
      { keyspace: 'demo_shop', name: 'demo_shop.orders', usesTablets: false, rows: {} },
      {
        keyspace: 'demo_metrics',
        name: 'demo_metrics.readings',
        usesTablets: database.hasTablets,
        rows: {},
      },
    ];
    const bytesPerTable = bytes / this.tables.length;
    this.#rowsPerTable = Math.min(Math.ceil(bytesPerTable / SHORTEST_VALUE), MOST_ROWS_PER_TABLE);
    this.#valueBytes = Math.ceil(bytesPerTable / this.#rowsPerTable);
  }

  /** Fails if a keyspace exists, so that `drop` can only ever remove what was made here. */
  create(): Promise<void> {
    return this.#withClient(async (client) => {
      for (const { keyspace, name, usesTablets } of this.tables) {
        const tablets = this.#database.hasTablets
          ? ` AND tablets = {'enabled': ${usesTablets}}`
          : '';
        const replication = replicationOver(this.#database.nodes);
        await client.execute(
          `CREATE KEYSPACE ${keyspace} WITH replication = ${replication}${tablets}`,
        );
        await client.execute(`CREATE TABLE ${name} (key text PRIMARY KEY, value text)`);
      }
      await this.#write(client, () => this.#newKeys(this.#rowsPerTable).map((key) => [key, true]));
    });
  }

  /** In each table, overwrites, deletes and adds a twentieth of the rows each. */
  change(consistency?: number): Promise<void> {
    const changesOf = ({ rows }: SampleTable): Change[] => {
      const keys = Object.keys(rows);
      return [
        ...keys.filter((_, n) => n % 20 === 0).map((key): Change => [key, true]),
        ...keys.filter((_, n) => n % 20 === 1).map((key): Change => [key, false]),
        ...this.#newKeys(Math.ceil(keys.length / 20)).map((key): Change => [key, true]),
      ];
    };
    return this.#withClient((client) => this.#write(client, changesOf, consistency));
  }

  /** Deletes some rows of the first table, which it should still hold. */
  async deleteByMistake(): Promise<{ table: string; deleted: number }> {
    const { name = '', rows = {} } = this.tables[0] ?? {};
    const keys = Object.keys(rows).slice(0, 20);
    await this.#withClient(async (client) => {
      for (const key of keys)
        await client.execute(`DELETE FROM ${name} WHERE key = ?`, [key], { prepare: true });
    });
    return { table: name, deleted: keys.length };
  }

  drop(): Promise<void> {
    return this.#withClient(async (client) => {
      for (const { keyspace } of this.tables) await client.execute(`DROP KEYSPACE ${keyspace}`);
    });
  }

  /** Such as `demo_shop.orders (2048 rows, vnodes)`. */
  describe(): string {
    return this.tables
      .map(({ name, rows, usesTablets }) => {
        return `${name} (${Object.keys(rows).length} rows, ${usesTablets ? 'tablets' : 'vnodes'})`;
      })
      .join(' and ');
  }

  #newKeys(count: number): string[] {
    return Array.from({ length: count }, () => `key-${this.#nextKey++}`);
  }

  async #write(
    client: Client,
    changesOf: (table: SampleTable) => Change[],
    consistency?: number,
  ): Promise<void> {
    const options = { prepare: true, consistency };
    for (const table of this.tables) {
      const insert = `INSERT INTO ${table.name} (key, value) VALUES (?, ?)`;
      const changes = changesOf(table).values();
      const writer = async (): Promise<void> => {
        for (const [key, isPresent] of changes) {
          if (isPresent) {
            table.rows[key] = randomBytes(this.#valueBytes)
              .toString('base64url')
              .slice(0, this.#valueBytes);
            await client.execute(insert, [key, table.rows[key]], options);
          } else {
            delete table.rows[key];
            await client.execute(`DELETE FROM ${table.name} WHERE key = ?`, [key], options);
          }
        }
      };
      await Promise.all(Array.from({ length: WRITES_AT_ONCE }, writer));
    }
  }

  #withClient(work: (client: Client) => Promise<void>): Promise<void> {
    const [node] = this.#database.nodes;
    if (!node) throw new Error('the cluster has no nodes');
    return withCql(node, this.#database.credentials, work);
  }
}

type Change = [key: string, isPresent: boolean];

/** Three replicas in each DC, or as many as it has nodes. */
function replicationOver(nodes: readonly CqlNode[]): string {
  const factors = [...new Set(nodes.map(({ dc }) => dc))].map((name) => {
    const factor = Math.min(nodes.filter(({ dc }) => dc === name).length, 3);
    return `'${name.replaceAll("'", "''")}': ${factor}`;
  });
  return `{'class': 'NetworkTopologyStrategy', ${factors.join(', ')}}`;
}
