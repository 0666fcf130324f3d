import { z } from 'zod';
import { invalid, unavailable } from '../../../common/errors.ts';
import { normalizeAddress } from '../../../common/network/address.ts';
import type { Limitations } from '../../../openapi/node-api/limitations.ts';
import type { Capabilities, DatabaseNode } from '../../../openapi/node-api/node.ts';
import type { CassandraConfig } from './config.ts';
import { read, type Jolokia } from './jolokia.ts';
import { FAILURE_DETECTOR, SNITCH, STORAGE_SERVICE } from './mbeans.ts';
import { OWN_TABLES } from './own-tables.ts';

const CAPABILITIES: Capabilities = {
  tablets: false,
  tabletRepair: false,
  tabletRepairOutcome: false,
  incrementalRepair: false,
  smallTableRepair: false,
  tombstoneGc: false,
  primaryReplicaLoad: false,
  checkedAdoption: true,
  describeSchema: true,
  schemaFromSSTables: false,
  boundedReads: false,
  nativeBackup: false,
  nativeRestore: false,
};

// Every range of a job takes a share of one memory budget for hash trees, so more means coarser.
const MAX_RANGES_PER_REPAIR = 16;
// What a 5.0 node gossips once `storage_compatibility_mode` is no longer CASSANDRA_4.
const NET_VERSION_OF_5_0 = 13;

const identity = z.object({
  LocalHostId: z.string(),
  HostIdToEndpoint: z.record(z.string(), z.string()),
  ReleaseVersion: z.string(),
  PartitionerName: z.string(),
  AllDataFileLocations: z.array(z.string()),
});

export async function requireStarted(jolokia: Jolokia): Promise<void> {
  const mode = await jolokia.ask(read(STORAGE_SERVICE, 'OperationMode'), z.string());
  if (mode === 'STARTING') throw unavailable('Cassandra is still starting');
}

/** The gossip generation would not do: it also rises when gossip is switched off and on. */
export function readStartTime(jolokia: Jolokia): Promise<number> {
  return jolokia.ask(read('java.lang:type=Runtime', 'StartTime'), z.number());
}

export async function describeLocalNode(
  jolokia: Jolokia,
  config: CassandraConfig,
): Promise<DatabaseNode> {
  await requireStarted(jolokia);
  const node = await jolokia.ask(read(STORAGE_SERVICE, Object.keys(identity.shape)), identity);
  requireSupported(node);
  const [dc = '', rack = '', gossipText = ''] = await jolokia.askAll(
    [
      read(SNITCH, 'Datacenter'),
      read(SNITCH, 'Rack'),
      read(FAILURE_DETECTOR, 'AllEndpointStatesWithPort'),
    ],
    z.string(),
  );
  const heap = await jolokia.ask(
    read('java.lang:type=Memory', 'HeapMemoryUsage'),
    z.object({ max: z.number() }),
  );

  const address = node.HostIdToEndpoint[node.LocalHostId];
  const gossip = gossipOf(gossipText, node.LocalHostId);
  const [, cqlAddress, cqlPort] = /^(.+):(\d+)$/.exec(gossip.NATIVE_ADDRESS_AND_PORT ?? '') ?? [];
  if (address === undefined || cqlAddress === undefined) {
    throw unavailable(`Cassandra node ${node.LocalHostId} has not joined its cluster yet`);
  }
  return {
    product: 'Cassandra',
    version: node.ReleaseVersion,
    hostId: node.LocalHostId,
    address: normalizeAddress(address),
    dc,
    rack,
    generation: String(await readStartTime(jolokia)),
    shards: 1,
    memoryBytes: heap.max,
    maxRepairRangesPerShard: MAX_RANGES_PER_REPAIR,
    dataDirectories: node.AllDataFileLocations,
    sstableVersions: sstableVersionsOf(node.ReleaseVersion, Number(gossip.NET_VERSION)),
    capabilities: CAPABILITIES,
    limitations: limitationsOf(node.ReleaseVersion),
    ownTables: OWN_TABLES,
    cql: {
      address: normalizeAddress(cqlAddress),
      port: Number(cqlPort),
      tlsPort: config.cql_tls_port,
      requiresClientCertificate: false,
    },
    objectStores: [],
  };
}

function requireSupported({ PartitionerName, ReleaseVersion }: z.infer<typeof identity>): void {
  if (!PartitionerName.endsWith('.Murmur3Partitioner')) {
    throw invalid(`Cassandra uses ${PartitionerName}; only Murmur3Partitioner is supported`);
  }
  if (ReleaseVersion.localeCompare('4.1', 'en', { numeric: true }) < 0) {
    throw invalid(`Cassandra ${ReleaseVersion} is too old; 4.1 and 5.0 are supported`);
  }
}

/** The text has a block for each node: its address, then indented `NAME:version:value` lines. */
function gossipOf(text: string, hostId: string): Record<string, string | undefined> {
  const blocks = text.split(/^(?=\S)/m).map((block) => {
    const states = [...block.matchAll(/^\s+([A-Z_]+):\d+:(.*)$/gm)];
    return Object.fromEntries(states.map(([, name = '', value]) => [name, value]));
  });
  return blocks.find((states) => states.HOST_ID === hostId) ?? {};
}

function limitationsOf(release: string): Limitations {
  if (Number.parseInt(release) < 5) return {};
  return {
    indexKindDescription: `Cassandra ${release} describes a legacy index with a statement that makes its default_secondary_index`,
  };
}

function sstableVersionsOf(release: string, netVersion: number): string[] {
  const readByAll = ['ma', 'mb', 'mc', 'md', 'me', 'na', 'nb'];
  return [
    ...readByAll,
    ...(Number.parseInt(release) >= 5 ? ['da'] : []),
    ...(netVersion >= NET_VERSION_OF_5_0 ? ['oa'] : []),
  ];
}
