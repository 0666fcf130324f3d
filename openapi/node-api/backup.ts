import { z } from 'zod';
import { backupRecordShape } from '../../common/backup-format/manifest.ts';
import { MINUTE } from '../../common/time/duration.ts';
import { backupMethod } from '../manager-api/backup.ts';
import { backupId, keyIds, locationText, nodeBackupId, nodeTree, sideFile } from './catalogue.ts';
import { defineCall, defineJob, nothing } from './operation.ts';
import { pathSegment, snapshotTag, tableName } from './values.ts';

const nodeBackup = z.object({ location: locationText, id: nodeBackupId });
const schemaFiles = backupRecordShape.shape.schema_files;

/** An object that validation found lost or bad, and the newest backup that used it then. */
const suspect = z.object({ key: z.string(), tag: snapshotTag });
export type Suspect = z.infer<typeof suspect>;

/** One table on one node. Times are milliseconds. */
const tableUpload = tableName.extend({
  size: z.number(),
  uploaded: z.number(),
  skipped: z.number(),
  failed: z.number(),
  files: z.int(),
  skippedFiles: z.int(),
  versionedFiles: z.int(),
  startedAt: z.number().optional(),
  completedAt: z.number().optional(),
  error: z.string().optional(),
});
export type TableUpload = z.infer<typeof tableUpload>;

export const probeLocation = defineCall({
  name: 'probe-location',
  summary: 'Check that this node can write, list, read and delete in a location',
  request: z.object({
    location: locationText,
    clusterId: pathSegment,
    method: backupMethod,
    /** What the bucket must have been made for. */
    locks: z.enum(['retention', 'hold']).optional(),
    /** An object that one node leaves and the others must see. The last of them takes it away. */
    witness: z.object({ name: pathSegment, action: z.enum(['leave', 'see', 'take']) }).optional(),
  }),
  /** `encrypts` names every location that the agent is told to encrypt. */
  reply: z.object({ keyIds, encrypts: z.array(z.string()).optional() }),
  timeoutMs: 5 * MINUTE,
});
export type ProbeRequest = z.infer<typeof probeLocation.request>;

export const prepareUpload = defineJob({
  name: 'prepare-upload',
  summary: "Index a snapshot and write this node's temporary manifest, unless it is there",
  request: nodeBackup.extend({
    clusterName: z.string(),
    tables: z.array(tableName.extend({ usesTablets: z.boolean() })),
    /** The key of the CQL schema file; empty if there is none. */
    schema: z.string(),
    record: backupRecordShape,
    suspects: z.array(suspect),
  }),
  progress: nothing,
  result: z.object({
    tables: z.array(tableUpload),
    /** Why this snapshot can no longer become a sound backup. */
    stale: z.string().optional(),
  }),
});
export type PrepareRequest = z.infer<typeof prepareUpload.request>;

export const storeSchemaFile = defineCall({
  name: 'store-schema-file',
  summary: 'Store a schema file of a backup, unless it is there',
  request: z.object({
    location: locationText,
    id: backupId,
    kind: z.enum(['cql', 'alternator']),
    content: z.base64(),
  }),
  reply: nothing,
  timeoutMs: 5 * MINUTE,
});

export const listEncryptedTables = defineCall({
  name: 'list-encrypted-tables',
  summary: 'The tables of a snapshot that have an SSTable which is encrypted at rest',
  request: z.object({ tag: snapshotTag }),
  reply: z.array(tableName),
  timeoutMs: 5 * MINUTE,
});

export const storeSideFile = defineCall({
  name: 'store-side-file',
  summary: "Store a backup's file of row samples, or of roles",
  request: sideFile.extend({ content: z.base64() }),
  reply: nothing,
  timeoutMs: 5 * MINUTE,
});

export const uploadSnapshot = defineJob({
  name: 'upload-snapshot',
  summary: 'Send what the bucket lacks of the files that the temporary manifest names',
  request: nodeBackup.extend({
    method: backupMethod,
    /** MiB/s; 0 is no limit. */
    rateLimit: z.number(),
    /** The agent's own setting if absent. */
    transfers: z.int().min(1).optional(),
    /** Reuse only what the first key encrypted. */
    reencrypt: z.boolean().optional(),
    suspects: z.array(suspect),
  }),
  progress: z.array(tableUpload),
  result: z.object({ notices: z.array(z.string()) }),
});
export type UploadRequest = z.infer<typeof uploadSnapshot.request>;

export const verifyUpload = defineJob({
  name: 'verify-upload',
  summary: "Check that the bucket holds every one of this node's files at its size",
  request: nodeBackup.extend({ schemaFiles, suspects: z.array(suspect) }),
  progress: nothing,
  result: z.object({ mended: z.array(suspect) }),
});

export const commitManifest = defineJob({
  name: 'commit-manifest',
  summary: "Replace this node's temporary manifest with the final one, which has the checksums",
  request: nodeBackup.extend({ schemaFiles }),
  progress: nothing,
  result: nothing,
});

/** How many objects of a table were changed. */
const tableCounts = z.array(tableName.extend({ count: z.int() }));
export type TableCounts = z.infer<typeof tableCounts>;

const protection = z.union([
  z.object({ mode: z.enum(['unlocked', 'locked']), until: z.number(), override: z.boolean() }),
  z.object({ mode: z.literal('event-based-hold') }),
]);
export type WantedProtection = z.infer<typeof protection>;

export const protectBackup = defineJob({
  name: 'protect-backup',
  summary: "Lock or hold a node's files and then its manifest",
  request: nodeBackup.extend({ protection, withSchema: z.boolean() }),
  progress: nothing,
  result: tableCounts,
});

const backupsOfNode = z.object({
  location: locationText,
  tree: nodeTree,
  tags: z.array(snapshotTag),
});

export const releaseHolds = defineJob({
  name: 'release-holds',
  deletes: true,
  summary: "Release a node's held backups, but for the files that another held one names",
  request: backupsOfNode,
  progress: nothing,
  result: tableCounts,
});

const backupAtSite = z.object({
  location: locationText,
  id: backupId,
  nodes: z.array(nodeTree.omit({ clusterId: true })),
});
export type BackupAtSite = Omit<z.infer<typeof backupAtSite>, 'location'>;

export const findProtection = defineCall({
  name: 'find-protection',
  summary: 'Say what protects any manifest of a backup from deletion',
  request: backupAtSite,
  reply: z.object({ protection: z.string().optional() }),
  timeoutMs: 5 * MINUTE,
});

export const withdrawBackup = defineJob({
  name: 'withdraw-backup',
  deletes: true,
  summary: 'Unlist a backup, and delete its schema files',
  request: backupAtSite,
  progress: nothing,
  result: nothing,
});

export const sweepNode = defineJob({
  name: 'sweep-node',
  deletes: true,
  summary: "Delete a node's files that only these withdrawn backups name",
  request: backupsOfNode,
  progress: z.object({ files: z.int(), deleted: z.int() }),
  /** `postponed` says why a later purge has to finish the work. */
  result: z.object({ postponed: z.string().optional() }),
});
