import {
  schemaKey,
  type BackupId,
  type SchemaKind,
} from '../../common/backup-format/bucket-layout.ts';
import { formatStorage } from '../../common/backup-format/location.ts';
import { sizeProblem, type BackupRecord } from '../../common/backup-format/manifest.ts';
import { snapshotTagTime } from '../../common/backup-format/snapshot-tag.ts';
import { groupBy } from '../../common/group-by.ts';
import { formatTable, type TableName } from '../../common/tables/table-name.ts';
import type { BackupState } from '../../openapi/manager-api/backup.ts';
import type { BackupPart, ManifestSummary } from '../../openapi/node-api/catalogue.ts';
import { describeLackingKeys, lackingKeysOf } from './backup-keys.ts';
import type { Finding } from './findings.ts';
import type { Site } from './sites.ts';

export interface BackupNode extends ManifestSummary {
  dc: string;
  /** Where its manifest was found. */
  site: Site;
}

/** One backup, as its locations show it. */
export interface StoredBackup extends BackupId {
  /** `withdrawn`: its deletion has begun, and only purge still sees it. */
  state: BackupState | 'withdrawn';
  /** When it was taken. That is its tag's time, unless some clock has been wrong. */
  takenAt: number;
  /** The same, but never after that of a later tag in its location, whatever the clocks said. */
  placeInTime: number;
  /** Its locations, as `formatStorage` gives them. */
  storages: string[];
  /** Why it is not complete. */
  problems: string[];
  /** The nodes that have a manifest of any kind. */
  nodes: BackupNode[];
  /** Sizes are summed over the nodes. */
  tables: (TableName & { size: number })[];
  /** Absent from ScyllaDB Manager's backups, and until a node has finished. */
  record?: BackupRecord;
  schemaFiles: { kind: SchemaKind; site: Site }[];
}

export type FoundPart = BackupPart & { site: Site };

export interface Evidence {
  /** Locations as `formatStorage` gives them. */
  read: ReadonlySet<string>;
  unreadable: ReadonlySet<string>;
  /** Datacenters without a live node. A directory of theirs may be one that no other sees. */
  downDcs: ReadonlySet<string>;
  findings: readonly Finding[];
}

const FINDINGS_TO_NAME = 3;

/** Joins what the locations hold of one backup, and decides its state. */
export function judgeBackup(id: BackupId, found: FoundPart[], evidence: Evidence): StoredBackup {
  // A datacenter is found twice in a copied bucket, or a directory that all datacenters share.
  const parts = [...groupBy(found, ({ dc }) => dc).values()].flatMap((copies) =>
    copies.toSorted((a, b) => finishedNodes(b) - finishedNodes(a)).slice(0, 1),
  );
  const nodes = parts.flatMap(({ nodes, dc, site }) =>
    nodes.map((node) => ({ ...node, dc, site })),
  );
  const record = parts.find((part) => part.record)?.record;

  const takenAt = Date.parse(record?.taken_at ?? '') || snapshotTagTime(id.tag);
  const backup = {
    clusterId: id.clusterId,
    taskId: id.taskId,
    tag: id.tag,
    takenAt,
    placeInTime: takenAt,
    storages: [...new Set(nodes.map(({ site }) => formatStorage(site.location)))],
    nodes,
    record,
    tables: sumTables(parts),
    schemaFiles: parts.flatMap(({ schemaFiles, site }) =>
      schemaFiles.map(({ kind }) => ({ kind, site })),
    ),
  };

  if (nodes.some(({ kind }) => kind === 'withdrawn')) {
    return { ...backup, state: 'withdrawn', problems: ['it is being deleted'] };
  }
  const { lost, unread } = absentNodes(nodes, record, evidence);
  const unfinished = nodes.filter(({ kind }) => kind === 'temporary');
  const lackingKeys = lackingKeysOf(nodes);
  const problemsBy: [BackupState, string[]][] = [
    // Not damaged, which would let it age out: the key may still be had.
    ['unknown', lackingKeys ? [...unread, `it ${describeLackingKeys(lackingKeys)}`] : unread],
    ['unfinished', unfinished.map(({ hostId }) => `node ${hostId} has not finished`)],
    [
      'damaged',
      [
        ...lost,
        ...nodes.flatMap((node) => node.unreadable ?? []),
        ...new Set(parts.flatMap((part) => schemaProblems(part, record))),
        ...knownDamage(id.tag, nodes, evidence.findings),
      ],
    ],
  ];
  const [state, problems] = problemsBy.find(([, list]) => list.length > 0) ?? ['complete', []];
  return { ...backup, state, problems };
}

/** Sorts backups by tag, the newest first, and gives each its place in time. */
export function inOrder(backups: readonly StoredBackup[]): StoredBackup[] {
  const bounds = new Map<string, number>();
  return backups
    .toSorted((a, b) => b.tag.localeCompare(a.tag))
    .map((backup) => {
      const places = backup.storages.map((storage) => `${backup.clusterId} ${storage}`);
      const placeInTime = Math.min(
        backup.takenAt,
        ...places.flatMap((place) => bounds.get(place) ?? []),
      );
      for (const place of places) bounds.set(place, placeInTime);
      return { ...backup, placeInTime };
    });
}

function sumTables(parts: readonly BackupPart[]): StoredBackup['tables'] {
  if (parts.length === 1 && parts[0]) return parts[0].tables;
  const tables = new Map<string, StoredBackup['tables'][number]>();
  for (const part of parts) {
    for (const { keyspace, table, size } of part.tables) {
      const name = formatTable({ keyspace, table });
      tables.set(name, { keyspace, table, size: size + (tables.get(name)?.size ?? 0) });
    }
  }
  return [...tables.values()];
}

function finishedNodes({ nodes }: BackupPart): number {
  return nodes.filter(({ kind, unreadable }) => kind === 'final' && !unreadable).length;
}

function absentNodes(
  nodes: BackupNode[],
  record: BackupRecord | undefined,
  { read, unreadable, downDcs }: Evidence,
): { lost: string[]; unread: string[] } {
  if (!record) {
    return { lost: [], unread: [...unreadable].map((storage) => `${storage} cannot be read`) };
  }
  const present = new Set(nodes.map(({ hostId }) => hostId));
  // A bucket may have been copied under another name: one node found vouches for its neighbours.
  const searched = new Set([
    ...read,
    ...record.nodes.filter((node) => present.has(node.node_id)).map((node) => node.location),
  ]);
  const lost: string[] = [];
  const unread = new Set<string>();
  for (const { node_id, dc, ip, location } of record.nodes) {
    if (present.has(node_id)) continue;
    const isOutOfSight =
      location.startsWith('localstorage:') &&
      downDcs.has(dc) &&
      !nodes.some((node) => node.dc === dc);
    if (isOutOfSight) unread.add(`no node of ${dc} is up to read ${location}`);
    else if (unreadable.has(location)) unread.add(`${location} cannot be read`);
    else if (!searched.has(location)) unread.add(`part of it is in ${location}; add that location`);
    else lost.push(`the manifest of node ${node_id} (${ip}) is missing`);
  }
  return { lost, unread: [...unread] };
}

function schemaProblems(part: FoundPart, record: BackupRecord | undefined): string[] {
  return (record?.schema_files ?? []).flatMap(({ path, size }) => {
    const stored = part.schemaFiles.find(({ kind }) => schemaKey(part, kind) === path);
    const problem = sizeProblem(stored?.size, { size });
    if (!problem) return [];
    return `the schema file ${formatStorage(part.site.location)}/${path} ${problem}`;
  });
}

function knownDamage(tag: string, nodes: BackupNode[], findings: readonly Finding[]): string[] {
  const problems = findings
    .filter(({ tags }) => tags.includes(tag))
    .filter(({ storage }) => nodes.some(({ site }) => formatStorage(site.location) === storage))
    .map(({ storage, key, problem }) => `${storage}/${key} ${problem}`);
  const more = problems.length - FINDINGS_TO_NAME;
  return more > 0 ? [...problems.slice(0, FINDINGS_TO_NAME), `${more} more files`] : problems;
}
