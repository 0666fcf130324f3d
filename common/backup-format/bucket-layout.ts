import { isSnapshotTag } from './snapshot-tag.ts';

/** One backup: a tag taken by one task of one cluster. */
export interface BackupId {
  clusterId: string;
  taskId: string;
  tag: string;
}

/** The part of a bucket that holds one node's manifests and SSTables. */
export interface NodeTree {
  clusterId: string;
  dc: string;
  hostId: string;
}

/**
 * - `temporary`: written before the data.
 * - `final`: written once the bucket holds all of the backup.
 * - `withdrawn`: the backup is being deleted; this copy says which files are still to go.
 */
export const MANIFEST_KINDS = ['temporary', 'final', 'withdrawn'] as const;
export type ManifestKind = (typeof MANIFEST_KINDS)[number];

export interface ManifestId extends BackupId, NodeTree {
  kind: ManifestKind;
}

/** `version` is the table's ID as 32 hex digits. */
export interface TableDirectory {
  keyspace: string;
  table: string;
  version: string;
}

const SCHEMA_ENDINGS = {
  cql: 'schema_with_internals.json.gz',
  alternator: 'alternator_schema.json.gz',
  /** Written by ScyllaDB Manager up to 3.10, and of no use for a restore. */
  archive: 'schema.tar.gz',
} as const;
export type SchemaKind = keyof typeof SCHEMA_ENDINGS;
export const SCHEMA_KINDS = ['cql', 'alternator', 'archive'] as const satisfies SchemaKind[];

// ScyllaDB Manager takes any name that starts like a manifest for one, so a withdrawn manifest
// differs at the front.
const MANIFEST_NAMES: Record<ManifestKind, (backup: string) => string> = {
  temporary: (backup) => `${backup}_manifest.json.gz.tmp`,
  final: (backup) => `${backup}_manifest.json.gz`,
  withdrawn: (backup) => `withdrawn_${backup}.json.gz`,
};

const UUID = '[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}';
const BACKUP = String.raw`task_(${UUID})_tag_(sm_\d{14}UTC)`;
const MANIFEST_KEY = new RegExp(
  `^backup/meta/cluster/(${UUID})/dc/([^/]+)/node/([^/]+)/(?:withdrawn_)?${BACKUP}[^/]+$`,
);
const SCHEMA_KEY = new RegExp(`^backup/schema/cluster/(${UUID})/${BACKUP}_([^/]+)$`);

// Every prefix ends in a slash, so that it matches whole segments only.

/** Where the manifests of one cluster are, or of all. */
export function manifestsPrefix(clusterId?: string): string {
  return `backup/meta/cluster/${clusterId === undefined ? '' : `${clusterId}/`}`;
}

export function nodeManifestsPrefix({ clusterId, dc, hostId }: NodeTree): string {
  return `${manifestsPrefix(clusterId)}dc/${dc}/node/${hostId}/`;
}

export function manifestKey(id: ManifestId): string {
  return `${nodeManifestsPrefix(id)}${MANIFEST_NAMES[id.kind](backupName(id))}`;
}

/** Undefined for any object that is not a manifest. */
export function parseManifestKey(key: string): ManifestId | undefined {
  const [, clusterId, dc, hostId, taskId, tag] = MANIFEST_KEY.exec(key) ?? [];
  if (!clusterId || !dc || !hostId || !taskId || !tag || !isSnapshotTag(tag)) return undefined;
  const name = key.slice(key.lastIndexOf('/') + 1);
  const backup = backupName({ clusterId, taskId, tag });
  const kind = MANIFEST_KINDS.find((known) => MANIFEST_NAMES[known](backup) === name);
  return kind && { clusterId, dc, hostId, taskId, tag, kind };
}

/** Where the schema files of one cluster are, or of all. */
export function schemasPrefix(clusterId?: string): string {
  return `backup/schema/cluster/${clusterId === undefined ? '' : `${clusterId}/`}`;
}

export function schemaKey(backup: BackupId, kind: SchemaKind): string {
  return `${schemasPrefix(backup.clusterId)}${backupName(backup)}_${SCHEMA_ENDINGS[kind]}`;
}

export function schemaKeys(id: BackupId): string[] {
  return SCHEMA_KINDS.map((kind) => schemaKey(id, kind));
}

/** Undefined for any object that is not a schema file. */
export function parseSchemaKey(key: string): (BackupId & { kind: SchemaKind }) | undefined {
  const [, clusterId, taskId, tag, ending] = SCHEMA_KEY.exec(key) ?? [];
  const kind = SCHEMA_KINDS.find((known) => SCHEMA_ENDINGS[known] === ending);
  return clusterId && taskId && tag && kind ? { clusterId, taskId, tag, kind } : undefined;
}

/** Files that the server makes for a whole backup, and that ScyllaDB Manager does not have. */
export const SIDE_FILE_KINDS = ['samples', 'roles'] as const;
export type SideFileKind = (typeof SIDE_FILE_KINDS)[number];

const SIDE_FILE_NAMES: Record<SideFileKind, string> = {
  samples: 'samples/rows',
  roles: 'roles/roles',
};

/** Among the manifests, where ScyllaDB Manager passes over a name that it does not know. */
export function sideFileKey(backup: BackupId, kind: SideFileKind): string {
  return `${manifestsPrefix(backup.clusterId)}${SIDE_FILE_NAMES[kind]}_${backupName(backup)}.json.gz`;
}

export function sideFileKeys(backup: BackupId): string[] {
  return SIDE_FILE_KINDS.map((kind) => sideFileKey(backup, kind));
}

export function nodeFilesPrefix({ clusterId, dc, hostId }: NodeTree): string {
  return `backup/sst/cluster/${clusterId}/dc/${dc}/node/${hostId}/`;
}

/** A file's key is this prefix and its name. */
export function tablePrefix(tree: NodeTree, { keyspace, table, version }: TableDirectory): string {
  return `${nodeFilesPrefix(tree)}keyspace/${keyspace}/table/${table}/${version}/`;
}

/** The name under which the database's own `manifest.json` of a table's snapshot is stored. */
export function snapshotManifestName(tag: string, hostId: string): string {
  return `tag_${tag}_node_${hostId}_manifest.json`;
}

/** Unique to the backup, so also fit for a map key. */
export function formatBackupId(backup: BackupId): string {
  return `${backup.clusterId}/${backupName(backup)}`;
}

function backupName({ taskId, tag }: BackupId): string {
  return `task_${taskId}_tag_${tag}`;
}
