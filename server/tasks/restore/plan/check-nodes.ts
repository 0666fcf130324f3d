import { formatBytes } from '../../../../common/byte-size.ts';
import { mapSettled } from '../../../../common/concurrency.ts';
import { conflict, invalid } from '../../../../common/errors.ts';
import { sumOf } from '../../../../common/sum.ts';
import { formatTable } from '../../../../common/tables/table-name.ts';
import { firstFew } from '../../../../common/text/summarize.ts';
import { measureDisk } from '../../../../openapi/node-api/node.ts';
import { replicaCount } from '../../../schema/replication.ts';
import type { Schema } from '../../../schema/schema.ts';
import { bytesOf } from './batch-pool.ts';
import { describeFullDisks, freePercentOn } from './disk-limits.ts';
import type { Planning, Source } from './restore-plan.ts';

/** Cassandra passes over files in a format that it does not know, and reports success. */
export function checkFormats({ nodes }: Planning, sources: readonly Source[]): void {
  for (const { table, sstables, loaders, mode } of sources) {
    const formats = new Set(sstables.map(({ format }) => format));
    // Streaming can hand a whole file to any replica.
    for (const node of nodes.filter(({ hostId }) => mode !== 'adopt' || loaders.includes(hostId))) {
      const { product, version, sstableVersions } = node.description;
      const unknown = [...formats].find((format) => !sstableVersions.includes(format));
      if (unknown === undefined) continue;
      throw invalid(
        `${node.address}: ${product} ${version} cannot read the SSTable format "${unknown}" of ${formatTable(table)}; restore into the database that was backed up, at that release or a later one`,
      );
    }
  }
}

/** Refuses a restore that cannot fit. `sources` hold only what is still to be loaded. */
export async function checkRoom(
  planning: Planning,
  sources: readonly Source[],
  schemas: { saved: Schema | undefined; target: Schema },
): Promise<void> {
  const { nodes, needs, options, capabilities, signal } = planning;
  const rooms = await mapSettled(nodes, async (node) => {
    const { freeBytes, totalBytes } = await node.agent.call(measureDisk, {}, { signal });
    const percent = freePercentOn(node, needs.minFreePercent);
    return { node, percent, bytes: Math.max(freeBytes - (totalBytes * percent) / 100, 0) };
  });
  const freePercent = Math.max(...rooms.map(({ percent }) => percent));
  function requireRoom(where: string, needed: number, room: number, advice = ''): void {
    if (needed <= room) return;
    throw conflict(
      `not enough disk space on ${where}: the restore needs about ${formatBytes(Math.ceil(needed))}, and there is ${formatBytes(Math.floor(room))} beyond the ${freePercent}% that stays free; add space or restore fewer tables${advice}`,
    );
  }

  for (const { node, bytes } of rooms) {
    const own = sources.filter(
      ({ mode, loaders }) => mode !== 'stream' && loaders.includes(node.hostId),
    );
    requireRoom(
      node.address,
      sumOf(own, ({ sstables }) => bytesOf(sstables)),
      bytes,
    );
  }

  // Any node may be a replica, so room on the others is no help.
  const isStreamed = sources.some(({ mode, sstables }) => mode === 'stream' && sstables.length > 0);
  const fullDisks = isStreamed ? await describeFullDisks(nodes, signal) : [];
  if (fullDisks.length > 0) throw conflict(firstFew(fullDisks));

  // Where a load reaches all replicas, each keeps every backed-up copy of a row until it compacts.
  const keepsCopies = !capabilities.primaryReplicaLoad && !options.allow_compaction;
  const dcs = new Set(sources.map(({ id }) => id.dc));
  const needed = sumOf(sources, ({ mode, table, target, sstables }) => {
    if (mode !== 'stream') return isStreamed ? bytesOf(sstables) : 0;
    const before = schemas.saved?.find('keyspace', table.keyspace);
    const after = schemas.target.find('keyspace', target.keyspace);
    if (!before || !after) return bytesOf(sstables);
    const replicas = Math.min(replicaCount(after), nodes.length);
    const growth = keepsCopies ? replicas : replicas / (replicaCount(before, dcs) || 1);
    return bytesOf(sstables) * (options.allow_compaction ? growth : Math.max(growth, 1));
  });
  const advice = options.allow_compaction
    ? ''
    : ', or give --allow-compaction, which merges copies as they arrive';
  const keyspaces = [...new Set(sources.map(({ target }) => target.keyspace))].map((name) =>
    schemas.target.find('keyspace', name),
  );
  const holders = rooms.filter(({ node }) =>
    keyspaces.some((keyspace) => !keyspace || replicaCount(keyspace, new Set([node.dc])) !== 0),
  );
  requireRoom(
    'the cluster',
    needed,
    sumOf(holders.length > 0 ? holders : rooms, ({ bytes }) => bytes),
    advice,
  );
}
