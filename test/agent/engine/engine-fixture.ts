import { copyFile, mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Client } from 'cassandra-driver';
import { afterAll, beforeAll } from 'vitest';
import { agentConfig } from '../../../agent/config.ts';
import type { Engine, LoadRequest } from '../../../agent/engine/engine.ts';
import { openEngine } from '../../../agent/engine/open-engine.ts';
import { findSnapshots } from '../../../agent/engine/snapshot-directories.ts';
import { parseSSTableName } from '../../../agent/sstable/file-name.ts';
import { connectCql } from '../../../sandbox/launcher/cql-client.ts';
import type { Rows } from '../../../sandbox/launcher/database.ts';
import { checkReplicas, describeDifference } from '../../../sandbox/launcher/replica-check.ts';
import {
  startDatabase,
  type EngineOptions,
  type StartedDatabase,
} from '../../../sandbox/launcher/start-database.ts';
import { silentLog } from '../../support/in-process-agent.ts';

export const KEYSPACE = 'contract';
export const ROWS: Rows = Object.fromEntries(
  Array.from({ length: 100 }, (_, n) => [`key-${n}`, `value ${n}`]),
);

/** Two nodes in two DCs, each a replica of all of `contract.source`, and the engine of each. */
export class EngineFixture {
  database!: StartedDatabase;
  engines!: [Engine, Engine];
  client!: Client;
  #directory = '';
  #tags = 0;

  constructor(options: Omit<EngineOptions, 'directory' | 'datacenters'>) {
    beforeAll(async () => {
      this.#directory = await mkdtemp(join(tmpdir(), 'drydock-engine-'));
      const place = { directory: this.#directory, datacenters: { east: 1, west: 1 } };
      this.database = await startDatabase({ ...options, ...place });
      const { nodes, hasTablets } = this.database;
      this.engines = nodes.map((node) =>
        openEngine(agentConfig.parse(node.agentConfig), silentLog),
      ) as [Engine, Engine];
      this.client = await connectCql(nodes[0]!);
      await this.client.execute(
        `CREATE KEYSPACE ${KEYSPACE} WITH replication = {'class': 'NetworkTopologyStrategy', 'east': 1, 'west': 1}` +
          (hasTablets ? " AND tablets = {'enabled': false}" : ''),
      );
      await this.createTable('source');
      await this.write('source', ROWS);
    });
    afterAll(async () => {
      try {
        if (this.database && 'simulator' in this.database) this.database.simulator.assertClean();
      } finally {
        await this.client?.shutdown();
        await this.database?.stop();
        await rm(this.#directory, { recursive: true, force: true });
      }
    });
  }

  get engine() {
    return this.engines[0];
  }

  async createTable(table: string) {
    await this.client.execute(
      `CREATE TABLE ${KEYSPACE}.${table} (key text PRIMARY KEY, value text)`,
    );
    const { rows } = await this.client.execute(
      `SELECT id FROM system_schema.tables WHERE keyspace_name = '${KEYSPACE}' AND table_name = '${table}'`,
      [],
      { consistency: 1 },
    );
    return { keyspace: KEYSPACE, table, tableId: String(rows[0]!.id).replaceAll('-', '') };
  }

  async write(table: string, rows: Rows, consistency?: number) {
    const insert = `INSERT INTO ${KEYSPACE}.${table} (key, value) VALUES (?, ?)`;
    await Promise.all(
      Object.entries(rows).map((row) =>
        this.client.execute(insert, row, { prepare: true, consistency }),
      ),
    );
  }

  /** How each replica differs from these rows; empty text if it does not. */
  async differences(table: string, rows: Rows) {
    return (await checkReplicas(this.database, `${KEYSPACE}.${table}`, rows)).map(
      describeDifference,
    );
  }

  newTag() {
    return `sm_${20260101000000 + ++this.#tags}UTC`;
  }

  async snapshots(tag: string) {
    const found = await findSnapshots(this.database.nodes[0]!.dataDirs);
    return found.filter((snapshot) => snapshot.tag === tag);
  }

  /** A staged copy of the first node's SSTables of `source`. */
  async stage() {
    const tag = this.newTag();
    await this.engine.takeSnapshot(tag, KEYSPACE, ['source']);
    const staged = await mkdtemp(join(await this.engine.stagingDirectory(), 'batch-'));
    for (const directory of (await this.snapshots(tag))[0]!.directories) {
      for (const name of (await readdir(directory)).filter(parseSSTableName)) {
        await copyFile(join(directory, name), join(staged, name));
      }
    }
    await this.engine.deleteSnapshot(tag);
    return staged;
  }

  load(request: LoadRequest) {
    return this.engine.load(request, new AbortController().signal);
  }

  /** A request for the whole ring, with each range cut into `pieces`. */
  async repairOf(table: string, pieces = 1n) {
    const ranges = (await this.engine.ring(KEYSPACE))
      .map(({ start, end }) => [BigInt(start), BigInt(end)] as const)
      .flatMap(([start, end]) =>
        start < end
          ? [[start, end] as const]
          : [[start, 2n ** 63n - 1n] as const, [-(2n ** 63n), end] as const],
      )
      .flatMap(([start, end]) =>
        Array.from({ length: Number(pieces) }, (_, n) => ({
          start: String(start + ((end - start) * BigInt(n)) / pieces),
          end: String(start + ((end - start) * BigInt(n + 1)) / pieces),
        })),
      );
    return { keyspace: KEYSPACE, table, ranges, wholeTable: false, rangesInParallel: 1 };
  }
}
