import { z } from 'zod';
import { checksumShape } from '../../common/backup-format/manifest.ts';
import { locationText, nodeBackupId, nodeTree } from './catalogue.ts';
import { defineJob, nothing } from './operation.ts';
import { pathSegment, snapshotTag, tableName } from './values.ts';

/** A lost or bad object. */
const damage = z.object({
  /** A table's directory, where only the sum of its files' sizes is known to be wrong. */
  key: z.string(),
  /** Completes "<key> …", such as `is missing`. */
  problem: z.string(),
  /** `content` shows only when the object is read. */
  kind: z.enum(['missing', 'size', 'content']),
  /** Any listing of the backups shows it too, so it need not be remembered. */
  evident: z.boolean(),
  /** The backups that it breaks. */
  tags: z.array(snapshotTag),
});
export type Damage = z.infer<typeof damage>;

const inspection = z.object({
  damage: z.array(damage),
  /** Objects that the store would not give. They may be sound. */
  unread: z.array(z.object({ key: z.string(), error: z.string() })),
});
export type Inspection = z.infer<typeof inspection>;

const treeCounts = z.object({
  manifests: z.number(),
  /** Objects under their plain names. */
  scannedFiles: z.number(),
  versionedFiles: z.number(),
  bytesToRead: z.number(),
  readBytes: z.number(),
  orphanedFiles: z.number(),
  orphanedBytes: z.number(),
  deletedFiles: z.number(),
});
export type TreeCounts = z.infer<typeof treeCounts>;

export const NO_COUNTS: TreeCounts = {
  manifests: 0,
  scannedFiles: 0,
  versionedFiles: 0,
  bytesToRead: 0,
  readBytes: 0,
  orphanedFiles: 0,
  orphanedBytes: 0,
  deletedFiles: 0,
};

const schemaFile = z.object({ key: z.string(), expected: checksumShape.optional() });
export type SchemaFile = z.infer<typeof schemaFile>;

export const listNodeTrees = defineJob({
  name: 'list-node-trees',
  summary: 'Find the nodes that have manifests or files of a cluster in a location',
  request: z.object({ location: locationText, clusterId: pathSegment }),
  progress: nothing,
  result: z.array(nodeTree),
});

export const validateNodeTree = defineJob({
  name: 'validate-node-tree',
  deletes: true,
  summary: "Compare one node's manifests with the files that the bucket holds",
  request: z.object({
    location: locationText,
    tree: nodeTree,
    /** The cluster's finished backups, whether this node took part or not. */
    finished: z.array(z.object({ taskId: pathSegment, tag: snapshotTag, namesNodes: z.boolean() })),
    /** Backups that are being deleted, whose files may be gone. */
    withdrawnTags: z.array(snapshotTag),
    /** The share of the bytes to read, chosen at random. */
    readPercent: z.number().min(0).max(100),
    /** Files to read in any case, with all their versions. */
    readKeys: z.array(z.string()),
    /** MiB/s, and 0 is no limit. */
    rateLimit: z.number().min(0),
    deleteOrphans: z.boolean(),
  }),
  progress: treeCounts,
  result: inspection.extend({
    counts: treeCounts,
    /** The node's address in its newest manifest. */
    address: z.string().optional(),
    /** Those that its manifests name. */
    schemaFiles: z.array(schemaFile),
    /** The first few keys of orphaned files. */
    orphans: z.array(z.string()),
    /** How many of the files that were read are encrypted, and have no recorded checksum. */
    uncompared: z.number().optional(),
    /** Why orphaned files were not looked for, or not deleted. */
    notice: z.string().optional(),
  }),
});
export type TreeRequest = z.infer<typeof validateNodeTree.request>;
export type TreeReport = z.infer<typeof validateNodeTree.result>;

export const validateSchemaFiles = defineJob({
  name: 'validate-schema-files',
  summary: 'Read schema files, and check that each is whole',
  request: z.object({ location: locationText, files: z.array(schemaFile) }),
  progress: nothing,
  result: inspection,
});

export const readBackupFiles = defineJob({
  name: 'read-backup-files',
  summary:
    "Read one node's files of some tables in a backup, and compare them with their checksums",
  request: z.object({
    location: locationText,
    id: nodeBackupId,
    tables: z.array(tableName),
    /** MiB/s, and 0 is no limit. */
    rateLimit: z.number().min(0),
  }),
  progress: nothing,
  result: inspection,
});
