import { formatBytes } from '../../../../common/byte-size.ts';
import { mapSettled } from '../../../../common/concurrency.ts';
import { conflict, invalid } from '../../../../common/errors.ts';
import { sumOf } from '../../../../common/sum.ts';
import { formatTable } from '../../../../common/tables/table-name.ts';
import { firstFew } from '../../../../common/text/summarize.ts';
import { measureDisk } from '../../../../openapi/node-api/node.ts';
import type { LiveNode } from '../../../cluster/topology.ts';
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

interface Schemas {
  saved: Schema | undefined;
  target: Schema;
}

interface Room {
  node: LiveNode;
  /** Of the disk, which stays free. */
  percent: number;
  bytes: number;
}

/** Refuses a restore that cannot fit. `sources` hold only what is still to be loaded. */
export async function checkRoom(
  planning: Planning,
  sources: readonly Source[],
  schemas: Schemas,
): Promise<void> {
  const { nodes, options, signal } = planning;
  const rooms = await measureRooms(planning);
  const freePercent = Math.max(...rooms.map(({ percent }) => percent));
  function requireRoom(where: string, needed: number, room: number, advice = ''): void {
    if (needed <= room) return;
    throw conflict(
      `not enough disk space on ${where}: the restore needs about ${formatBytes(Math.ceil(needed))}, and there is ${formatBytes(Math.floor(room))} beyond the ${freePercent}% that stays free; add space or restore fewer tables${advice}`,
    );
  }

  for (const { node, bytes } of rooms) requireRoom(node.address, adoptedBy(node, sources), bytes);

  // Any node may be a replica, so room on the others is no help.
  const isStreamed = sources.some(({ mode, sstables }) => mode === 'stream' && sstables.length > 0);
  if (!isStreamed) return;
  const fullDisks = await describeFullDisks(nodes, signal);
  if (fullDisks.length > 0) throw conflict(firstFew(fullDisks));

  const advice = options.allow_compaction
    ? ''
    : ', or give --allow-compaction, which merges copies as they arrive';
  requireRoom(
    'the cluster',
    bytesOnceLoaded(planning, sources, schemas),
    sumOf(holdersOf(rooms, sources, schemas), ({ bytes }) => bytes),
    advice,
  );
}

/**
 * A node without room for its twin's files, if each has room for an even share of a stream. A twin
 * that was never cleaned up holds far more than it owns.
 */
export async function findOverfilledTwin(
  planning: Planning,
  { adopted, streamed }: Record<'adopted' | 'streamed', readonly Source[]>,
  schemas: Schemas,
): Promise<LiveNode | undefined> {
  const rooms = await measureRooms(planning);
  const holders = holdersOf(rooms, streamed, schemas);
  const share = bytesOnceLoaded(planning, streamed, schemas) / holders.length;
  if (holders.some(({ bytes }) => share > bytes)) return undefined;
  return rooms.find(({ node, bytes }) => adoptedBy(node, adopted) > bytes)?.node;
}

function measureRooms({ nodes, needs, signal }: Planning): Promise<Room[]> {
  return mapSettled(nodes, async (node) => {
    const { freeBytes, totalBytes } = await node.agent.call(measureDisk, {}, { signal });
    const percent = freePercentOn(node, needs.minFreePercent);
    return { node, percent, bytes: Math.max(freeBytes - (totalBytes * percent) / 100, 0) };
  });
}

function adoptedBy({ hostId }: LiveNode, sources: readonly Source[]): number {
  const own = sources.filter(({ mode, loaders }) => mode !== 'stream' && loaders.includes(hostId));
  return sumOf(own, ({ sstables }) => bytesOf(sstables));
}

function bytesOnceLoaded(
  { nodes, options, capabilities }: Planning,
  sources: readonly Source[],
  schemas: Schemas,
): number {
  // Where a load reaches all replicas, each keeps every backed-up copy of a row until it compacts.
  const keepsCopies = !capabilities.primaryReplicaLoad && !options.allow_compaction;
  const dcs = new Set(sources.map(({ id }) => id.dc));
  return sumOf(sources, ({ mode, table, target, sstables }) => {
    const before = schemas.saved?.find('keyspace', table.keyspace);
    const after = schemas.target.find('keyspace', target.keyspace);
    if (mode !== 'stream' || !before || !after) return bytesOf(sstables);
    const replicas = Math.min(replicaCount(after), nodes.length);
    const growth = keepsCopies ? replicas : replicas / (replicaCount(before, dcs) || 1);
    return bytesOf(sstables) * (options.allow_compaction ? growth : Math.max(growth, 1));
  });
}

function holdersOf(rooms: Room[], sources: readonly Source[], schemas: Schemas): Room[] {
  const keyspaces = [...new Set(sources.map(({ target }) => target.keyspace))].map((name) =>
    schemas.target.find('keyspace', name),
  );
  const holders = rooms.filter(({ node }) =>
    keyspaces.some((keyspace) => !keyspace || replicaCount(keyspace, new Set([node.dc])) !== 0),
  );
  return holders.length > 0 ? holders : rooms;
}
