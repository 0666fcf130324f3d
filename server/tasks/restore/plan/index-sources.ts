import { randomUUID } from 'node:crypto';
import { tablePrefix } from '../../../../common/backup-format/bucket-layout.ts';
import { formatStorage } from '../../../../common/backup-format/location.ts';
import { mapSettled } from '../../../../common/concurrency.ts';
import { combineErrors, inContext, invalid, messageOf } from '../../../../common/errors.ts';
import { groupBy } from '../../../../common/group-by.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import {
  indexRestoreSource,
  probeRestoreSource,
  type BatchSource,
  type DamagedSSTable,
  type SourceIndex,
} from '../../../../openapi/node-api/restore.ts';
import { keysOf } from '../../../catalogue/backup-keys.ts';
import { askSite, type Site } from '../../../catalogue/sites.ts';
import type { BackupNode } from '../../../catalogue/stored-backup.ts';
import { Topology, type LiveNode } from '../../../cluster/topology.ts';
import { usableNodes } from './backup-gaps.ts';
import { warnOfEncryption } from './check-encryption.ts';
import { tolerate, type Planning } from './restore-plan.ts';

/** A node of the cluster that can read part of the backup. */
export interface Reader {
  node: LiveNode;
  /** Why its database cannot do so by itself. */
  nativeObstacle?: string;
}

/** What one backed-up node has of the selected tables. */
export interface IndexedNode extends SourceIndex, Pick<BatchSource, 'location' | 'id'> {
  readers: Reader[];
}

export const INDEXED_AT_ONCE = 16;

/** Has the agents compare the manifests with the bucket. Nothing is written to it. */
export async function indexSources(
  planning: Planning,
  tables: TableName[],
): Promise<IndexedNode[]> {
  const { backup, options } = planning;
  const groups = groupBy(usableNodes(backup, options.dcMapping), ({ dc }) => dc);
  const parts = await mapSettled(groups.values(), async (group) => {
    const readers = group[0] ? await findReaders(planning, group[0]) : [];
    return group.map((node) => ({ node, readers }));
  });
  const indexed = await mapSettled(
    parts.flat().entries(),
    async ([turn, { node, readers }]) => {
      const nodes = readers.map((reader) => reader.node);
      const first = turn % nodes.length;
      const site = { ...node.site, nodes: [...nodes.slice(first), ...nodes.slice(0, first)] };
      const part = partOf(planning, node);
      const withLevels = mayBeNative(planning, readers) && levelObstacle(planning) !== undefined;
      const index = await indexNode(planning, node, { site, tables, withLevels });
      return { ...part, ...index, readers };
    },
    INDEXED_AT_ONCE,
  );
  tolerate(planning, [...indexed.flatMap(damageOf), ...(await knownDamage(planning, indexed))]);
  warnOfEncryption(planning, indexed);
  return indexed;
}

export function indexNode(
  planning: Planning,
  node: BackupNode,
  { site, ...wanted }: { site: Site; tables: TableName[]; withLevels?: boolean },
): Promise<SourceIndex> {
  const [request, { signal }] = [{ ...partOf(planning, node), ...wanted }, planning];
  return askSite(
    site,
    ({ agent }) => agent.runJob(indexRestoreSource, `index/${randomUUID()}`, request, { signal }),
    signal,
  );
}

export function mayBeNative({ options }: Planning, readers: readonly Reader[]): boolean {
  return options.method !== 'rclone' && readers.every(({ nativeObstacle }) => !nativeObstacle);
}

/** Why only SSTables of level 0 may go natively, if that is so. */
export function levelObstacle({ nodes }: Planning): string | undefined {
  return new Topology(nodes).limitation('leveledNativeRestore');
}

export function describeDamage(
  hostId: string,
  table: TableName,
  { name, reason }: DamagedSSTable,
): string {
  return `SSTable ${name} of ${formatTable(table)} from node ${hostId} is unusable: ${reason}`;
}

function partOf(
  { backup }: Planning,
  { site, dc, hostId }: BackupNode,
): Pick<BatchSource, 'location' | 'id'> {
  const { clusterId, taskId, tag } = backup;
  return { location: formatStorage(site.location), id: { clusterId, taskId, tag, dc, hostId } };
}

/** A datacenter's files are all in one place, so one manifest stands for them. */
async function findReaders(planning: Planning, source: BackupNode): Promise<Reader[]> {
  const { nodes, options, signal, warn } = planning;
  const targetDc = options.dcMapping.get(source.dc);
  const part = partOf(planning, source);
  const keys = keysOf(planning.backup.nodes.filter(({ dc }) => dc === source.dc)) ?? [];
  const errors: unknown[] = [];
  const candidates = nodes.filter(({ dc }) => dc === (targetDc ?? dc));
  const probed = await mapSettled(candidates, async (node): Promise<Reader[]> => {
    try {
      const { keyIds, ...reply } = await node.agent.call(probeRestoreSource, part, { signal });
      const lacking = keys.find((keyId) => !keyIds?.includes(keyId));
      if (lacking) throw invalid(`${node.address}: the agent lacks the key ${lacking}`);
      return [{ node, ...reply }];
    } catch (error) {
      signal.throwIfAborted();
      errors.push(error);
      return [];
    }
  });
  const readers = probed.flat();
  const what = `the files of ${source.dc} in ${part.location}`;
  if (readers.length === 0) {
    const who = targetDc === undefined ? 'no node' : `no node of ${targetDc}`;
    throw inContext(`${who} can read ${what}`, combineErrors(errors.slice(0, 1)));
  }
  if (errors.length > 0) {
    warn(
      `only ${readers.length} of ${candidates.length} nodes can read ${what}: ${messageOf(errors[0])}`,
    );
  }
  const unable = readers.find((reader) => reader.nativeObstacle !== undefined);
  if (options.method === 'native' && unable) {
    throw invalid(`${unable.node.address}: ${unable.nativeObstacle}`);
  }
  return readers;
}

function damageOf({ id, directories }: IndexedNode): string[] {
  return directories.flatMap(({ table, damaged, doubt }) => [
    ...damaged.map((sstable) => describeDamage(id.hostId, table, sstable)),
    ...(doubt === undefined
      ? []
      : [`${formatTable(table)} from node ${id.hostId} is in doubt: ${doubt}`]),
  ]);
}

/** Wrong bytes that a validation has found. The download would find them too, but after changes. */
async function knownDamage(
  { backup, options, needs }: Planning,
  indexed: IndexedNode[],
): Promise<string[]> {
  if (options.allow_partial) return [];
  const prefixes = indexed.flatMap(({ location, id, directories }) =>
    directories.map(({ table }) => `${location}/${tablePrefix(id, table)}`),
  );
  return (await needs.findings.list(backup.clusterId))
    .filter(({ inContent, tags }) => inContent && tags.includes(backup.tag))
    .map(({ storage, key, problem }) => `${storage}/${key} ${problem}`)
    .filter((finding) => prefixes.some((prefix) => finding.startsWith(prefix)));
}
