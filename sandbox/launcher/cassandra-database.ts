import { CassandraCluster, type CassandraOptions } from '../cassandra/cluster.ts';
import { CASSANDRA_VERSIONS, type CassandraRelease } from '../cassandra/distribution.ts';
import { JOLOKIA_PORT, JOLOKIA_USER } from '../cassandra/node-files.ts';
import type { CassandraNode } from '../cassandra/node.ts';
import { reserveAddresses } from '../loopback.ts';
import { waitUntil } from '../wait-until.ts';
import { selectRows, withCql } from './cql-client.ts';
import {
  checkedRelease,
  DEFAULT_LOGIN,
  type Database,
  type DatabaseNode,
  type DatabaseOptions,
} from './database.ts';

export type CassandraExtras = Pick<
  CassandraOptions,
  'dataDirectoriesPerNode' | 'yaml' | 'javaOptions'
>;

export interface CassandraDatabase extends Database {
  readonly cassandra: CassandraCluster;
}

const RELEASES = Object.keys(CASSANDRA_VERSIONS) as CassandraRelease[];

export async function startCassandraDatabase(
  { directory, datacenters, release: releaseName = '5.0', login, notify }: DatabaseOptions,
  extras: CassandraExtras = {},
): Promise<CassandraDatabase> {
  const release = checkedRelease('Cassandra', releaseName, RELEASES);
  const dcs = Object.entries(datacenters).flatMap(([dc, count]) => Array<string>(count).fill(dc));
  const reserved = await reserveAddresses(dcs.length);
  const places = dcs.map((dc, n) => ({ address: reserved.addresses[n] ?? '', dc, rack: 'rack1' }));
  const options = { directory, nodes: places, release, requiresLogin: login, notify, ...extras };
  const cassandra = await CassandraCluster.start(options).catch((error: unknown) => {
    reserved.release();
    throw error;
  });

  const nodes = await Promise.all(cassandra.nodes.map(describeNode));
  const credentials = login ? DEFAULT_LOGIN : undefined;
  // The first role is made a moment after the nodes are up.
  for (const node of login ? nodes : []) {
    await waitUntil(`${node.address} to accept the default login`, () =>
      withCql(node, credentials, async () => true).catch(() => false),
    );
  }

  function processOf({ address }: DatabaseNode): CassandraNode {
    const found = cassandra.nodes.find(({ settings }) => settings.address === address);
    if (!found) throw new Error(`${address} is not a node of this cluster`);
    return found;
  }
  const rangesOf = (table: string, node: DatabaseNode): Promise<[bigint, bigint][]> =>
    processOf(node).ownRanges(table.slice(0, table.indexOf('.')));

  return {
    title: `Apache Cassandra ${CASSANDRA_VERSIONS[release]}`,
    cassandra,
    nodes,
    credentials,
    hasTablets: false,
    describesSchema: true,
    programs: cassandra.nodes.map(({ program }) => program),
    stopNode: (node) => cassandra.stopNode(processOf(node)),
    startNode: (node) => cassandra.startNode(processOf(node)),
    missWrites: (node, work) => cassandra.isolate(processOf(node), work),

    // Range by range: a scan of the whole table would ask other nodes for the rest.
    rows: (table, node) =>
      withCql(node, credentials, async (client) => {
        const rows = {};
        for (const [start, end] of await rangesOf(table, node)) {
          const where = `WHERE token(key) > ${start} AND token(key) <= ${end}`;
          Object.assign(rows, await selectRows(client, table, where));
        }
        return rows;
      }),

    shareOf: (table, node, rows) =>
      withCql(node, credentials, async (client) => {
        const ranges = await rangesOf(table, node);
        const isOwn = ([key]: [string, string]): boolean => {
          const token = BigInt(String(client.metadata.newToken(Buffer.from(key)).getValue()));
          return ranges.some(([start, end]) => start < token && token <= end);
        };
        return Object.fromEntries(Object.entries(rows).filter(isOwn));
      }),

    async stop() {
      await cassandra.stop();
      reserved.release();
    },
  };
}

async function describeNode(node: CassandraNode): Promise<DatabaseNode> {
  const { address, dc, dataDirectories, jolokiaPassword } = node.settings;
  return {
    address,
    dc,
    hostId: await node.read<string>('LocalHostId'),
    cqlAddress: address,
    cqlPort: 9042,
    restPort: JOLOKIA_PORT,
    dataDirs: dataDirectories,
    agentConfig: {
      cassandra: {
        jolokia_url: node.jolokiaUrl,
        jolokia_user: JOLOKIA_USER,
        jolokia_password: jolokiaPassword,
      },
    },
  };
}
