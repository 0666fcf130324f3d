import { z } from 'zod';
import { MiB } from '../../../common/byte-size.ts';
import { unavailable } from '../../../common/errors.ts';
import { MINUTE } from '../../../common/time/duration.ts';
import type { DatabaseNode } from '../../../openapi/node-api/node.ts';
import { readHostIds } from './members.ts';
import { readNodeConfig } from './node-config.ts';
import { ownTablesOf } from './own-tables.ts';
import { rackLimitations } from './rack-limitations.ts';
import { capabilitiesOf, parseRelease, sstableVersionsOf } from './release.ts';
import { ScyllaRefusal, type ScyllaRest } from './rest.ts';
import { readShardMetrics } from './shard-metrics.ts';

// Some options can be changed while the node runs.
const KEEP_MS = MINUTE;
// ScyllaDB gives repair a tenth of a shard's memory, and counts 128 MiB for each range.
const MEMORY_PER_REPAIRED_RANGE = 10 * 128 * MiB;

/** Describing takes some twenty calls, so the answer is kept for a while, unless the node restarts. */
export function cachingDescriber(rest: ScyllaRest, apiHost: string): () => Promise<DatabaseNode> {
  let kept: { node: DatabaseNode; readAt: number } | undefined;
  return async () => {
    const askedAt = performance.now();
    const generation = await readGeneration(rest);
    if (kept?.node.generation !== generation) kept = undefined;
    if (!kept || askedAt - kept.readAt > KEEP_MS)
      kept = { node: await describe(rest, apiHost, generation, kept?.node), readAt: askedAt };
    return kept.node;
  };
}

async function readGeneration(rest: ScyllaRest): Promise<string> {
  try {
    return String(await rest.get('/storage_service/generation_number', z.number()));
  } catch (error) {
    // A node has none until it starts to gossip.
    if (!(error instanceof ScyllaRefusal)) throw error;
    throw unavailable(`ScyllaDB has not joined its cluster yet (${error.reason})`, error);
  }
}

/** `earlier` is of the same generation, in which shards and memory cannot change. */
async function describe(
  rest: ScyllaRest,
  apiHost: string,
  generation: string,
  earlier: DatabaseNode | undefined,
): Promise<DatabaseNode> {
  const hostId = await rest.get('/storage_service/hostid/local', z.string());
  const address = (await readHostIds(rest)).find((host) => host.hostId === hostId)?.address;
  if (address === undefined)
    throw unavailable(`ScyllaDB node ${hostId} has not joined its cluster yet`);

  const version = await rest.get('/storage_service/scylla_release_version', z.string());
  const release = parseRelease(version);
  const { raftSchema, rackOptions, ...config } = await readNodeConfig(rest, address);
  const { shards, memoryBytes } =
    earlier ??
    (await readShardMetrics([config.prometheus.address, apiHost], config.prometheus.port));

  return {
    ...config,
    product: 'ScyllaDB',
    version,
    hostId,
    address,
    dc: await rest.get('/snitch/datacenter', z.string()),
    rack: await rest.get('/snitch/rack', z.string()),
    generation,
    shards,
    memoryBytes,
    maxRepairRangesPerShard: Math.max(
      1,
      Math.floor(memoryBytes / shards / MEMORY_PER_REPAIRED_RANGE),
    ),
    sstableVersions: sstableVersionsOf(release),
    capabilities: capabilitiesOf(release, { raftSchema }),
    ownTables: ownTablesOf(release),
    limitations: { ...release.limitations, ...rackLimitations(release, rackOptions) },
    releaseNotice: release.notice,
  };
}
