import { z } from 'zod';
import {
  MANIFEST_KINDS,
  SCHEMA_KINDS,
  SIDE_FILE_KINDS,
} from '../../common/backup-format/bucket-layout.ts';
import { backupRecordShape, checksumShape } from '../../common/backup-format/manifest.ts';
import { alternatorTableShape, schemaRowShape } from '../../common/backup-format/schema-file.ts';
import { MINUTE } from '../../common/time/duration.ts';
import { defineCall, defineJob, nothing } from './operation.ts';
import { pathSegment, snapshotTag, tableName } from './values.ts';

/** `[dc:]provider:bucket[/prefix]` */
export const locationText = z.string();

export const backupId = z.object({ clusterId: pathSegment, taskId: pathSegment, tag: snapshotTag });
export const nodeTree = z.object({ clusterId: pathSegment, dc: pathSegment, hostId: pathSegment });
/** One node's part of one backup. */
export const nodeBackupId = backupId.extend(nodeTree.shape);
export type NodeBackupId = z.infer<typeof nodeBackupId>;

/** The agent's keys for a location, the one that encrypts first. An agent too old to encrypt gives no list. */
export const keyIds = z.array(z.string()).optional();

export const backupFilter = z.object({
  clusterId: pathSegment.optional(),
  minTag: snapshotTag.optional(),
  maxTag: snapshotTag.optional(),
});
export type BackupFilter = z.infer<typeof backupFilter>;

const manifestSummary = z.object({
  hostId: z.string(),
  /** Where a node has several, `withdrawn` outranks `final`, and that outranks `temporary`. */
  kind: z.enum(MANIFEST_KINDS),
  /** Why a final manifest cannot be read. */
  unreadable: z.string().optional(),
  /** The IDs of the keys that its files are encrypted with. */
  keys: z.array(z.string()).optional(),
  /** Set if the agent lacks a key for it: the keys in question, as far as they are known. */
  lackingKeys: z.array(z.string()).optional(),
  /** A temporary manifest lies beside the final one. */
  hasTemporaryTwin: z.boolean(),
  address: z.string().optional(),
  size: z.number(),
});
export type ManifestSummary = z.infer<typeof manifestSummary>;

/** What one location holds of one backup's datacenter. Sizes count final manifests only. */
export const backupPart = backupId.extend({
  dc: z.string(),
  nodes: z.array(manifestSummary),
  tables: z.array(tableName.extend({ size: z.number() })),
  record: backupRecordShape.optional(),
  /** The backup's schema files in this location. */
  schemaFiles: z.array(z.object({ kind: z.enum(SCHEMA_KINDS), size: z.number() })),
});
export type BackupPart = z.infer<typeof backupPart>;

export const listBackups = defineJob({
  name: 'list-backups',
  summary: 'Sum up the manifests in a location',
  request: z.object({ location: locationText, filter: backupFilter }),
  progress: nothing,
  result: z.array(backupPart),
});

export const listBackupFiles = defineCall({
  name: 'list-backup-files',
  summary: "The stored names of one node's files in a backup",
  request: z.object({ location: locationText, id: nodeBackupId, keyspace: z.array(z.string()) }),
  reply: z.object({
    schema: z.string(),
    tables: z.array(
      tableName.extend({
        replication_type: z.string().optional(),
        version: z.string(),
        files: z.array(z.string()),
        size: z.number(),
        scylla_manifests: z.array(z.string()),
      }),
    ),
  }),
  timeoutMs: 30 * MINUTE,
});

/** A member is absent if the backup has no such file. */
export const backupSchema = z.object({
  cql: z.array(schemaRowShape).optional(),
  alternator: z.array(alternatorTableShape).optional(),
});
export type BackupSchema = z.infer<typeof backupSchema>;

export const readBackupSchema = defineCall({
  name: 'read-backup-schema',
  summary: "Read a backup's schema files, and check them against what its manifests recorded",
  request: z.object({
    location: locationText,
    id: backupId,
    recorded: backupRecordShape.shape.schema_files,
  }),
  reply: backupSchema,
  timeoutMs: 5 * MINUTE,
});

export const sideFile = z.object({
  location: locationText,
  id: backupId,
  kind: z.enum(SIDE_FILE_KINDS),
});

export const readSideFile = defineCall({
  name: 'read-side-file',
  summary:
    "Read a backup's row samples or roles, and check them against what its manifests recorded",
  request: sideFile.extend({ recorded: checksumShape }),
  reply: z.object({ content: z.base64().optional(), problem: z.string().optional() }),
  timeoutMs: 5 * MINUTE,
});
