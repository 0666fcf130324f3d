import { z } from 'zod';
import { KEY_PLACES } from '../../common/backup-format/sstable-encryption.ts';
import { MINUTE } from '../../common/time/duration.ts';
import { locationText, nodeBackupId } from './catalogue.ts';
import { defineCall, defineJob, nothing } from './operation.ts';
import { pathSegment, tableName, tokenText } from './values.ts';

/** One node's part of a backup, and where it is. */
const nodeBackup = z.object({ location: locationText, id: nodeBackupId });

/** A table's directory in the bucket. `version` is the ID that it had. */
const tableDirectory = tableName.extend({ version: pathSegment });

/** Some SSTables of one directory in the bucket, by their names without a component. */
const batchSource = nodeBackup.extend({ table: tableDirectory, sstables: z.array(pathSegment) });
export type BatchSource = z.infer<typeof batchSource>;

const stagedBatch = z.object({ taskId: pathSegment, batchId: pathSegment });
export type StagedBatch = z.infer<typeof stagedBatch>;

const targetTable = tableName.extend({ tableId: z.string().regex(/^[\da-f]{32}$/) });
export type TargetTable = z.infer<typeof targetTable>;

const storedSSTable = z.object({
  /** `me-17-big` */
  name: z.string(),
  format: z.string(),
  size: z.number(),
  fileCount: z.int(),
  /** Its name is never reused and it has no versions, so the database can fetch it itself. */
  plain: z.boolean(),
  /** Its compaction level, if that was asked for, it is `plain`, and the level can be read. */
  level: z.int().optional(),
});
export type StoredSSTable = z.infer<typeof storedSSTable>;

const damagedSSTable = z.object({ name: z.string(), size: z.number(), reason: z.string() });
export type DamagedSSTable = z.infer<typeof damagedSSTable>;

export const probeRestoreSource = defineCall({
  name: 'probe-restore-source',
  summary: 'Check, without writing, that this agent can read a backup',
  request: nodeBackup,
  reply: z.object({
    /** Why the database cannot read the location itself. */
    nativeObstacle: z.string().optional(),
  }),
  timeoutMs: 2 * MINUTE,
});

export const indexRestoreSource = defineJob({
  name: 'index-restore-source',
  summary: "Group one node's files into SSTables, and compare them with what the bucket holds",
  request: nodeBackup.extend({ tables: z.array(tableName), withLevels: z.boolean().optional() }),
  progress: nothing,
  result: z.object({
    node: z.object({
      tokens: z.array(tokenText),
      rack: z.string().optional(),
      shards: z.number().optional(),
      diskBytes: z.number().optional(),
    }),
    directories: z.array(
      z.object({
        table: tableDirectory,
        sstables: z.array(storedSSTable),
        damaged: z.array(damagedSSTable),
        /** Where the keys are of its SSTables that are encrypted at rest. */
        keyPlaces: z.array(z.enum(KEY_PLACES)).optional(),
        /** Damage that cannot be pinned on one SSTable. */
        doubt: z.string().optional(),
      }),
    ),
  }),
});
export type SourceIndex = z.infer<typeof indexRestoreSource.result>;

export const stageBatch = defineJob({
  name: 'stage-batch',
  summary: 'Download SSTables to where the database does not see them, checking every byte',
  request: stagedBatch.extend({
    source: batchSource,
    /** -1 is the agent's setting. */
    transfers: z.int(),
    mibPerSecond: z.number(),
    minFreePercent: z.number(),
  }),
  progress: z.object({ bytes: z.number() }),
  /** The damaged ones are not staged. */
  result: z.object({ damaged: z.array(damagedSSTable) }),
});

/**
 * - `stream`: send the rows to their replicas; to the primary one only, where the node can.
 * - `adopt`: keep the files on this node, which must own their tokens.
 * - `adopt_or_stream`: keep them if the node finds that it does. It needs `checkedAdoption`.
 */
const loadMode = z.enum(['stream', 'adopt', 'adopt_or_stream']);
export type LoadMode = z.infer<typeof loadMode>;

const loadOutcome = z.object({
  /** With `adopt_or_stream`: the node refused the files. */
  wasStreamed: z.boolean().optional(),
});
export type LoadOutcome = z.infer<typeof loadOutcome>;

export const loadBatch = defineJob({
  name: 'load-batch',
  summary: 'Load a staged batch into a table, and remove its files',
  request: stagedBatch.extend({ target: targetTable, mode: loadMode }),
  progress: nothing,
  result: loadOutcome,
});

export const restoreBatchNatively = defineJob({
  name: 'restore-batch-natively',
  summary: 'Have the database stream SSTables straight from the bucket',
  request: z.object({ source: batchSource, target: tableName }),
  progress: nothing,
  result: nothing,
});

export const discardStaged = defineJob({
  name: 'discard-staged',
  summary: "Remove a task's staged files, or one batch's, and what loads left in these tables",
  request: stagedBatch.partial({ batchId: true }).extend({ tables: z.array(targetTable) }),
  progress: nothing,
  result: nothing,
});

const viewWriteCounts = z.object({
  /** The counts start again when this changes. */
  generation: z.string(),
  /** Sent to other nodes' views, and not answered with a success. */
  unacknowledged: z.number(),
  /** Writes of any kind that this node refused for their size. */
  tooLarge: z.number(),
  /** Writes of any kind that it has put aside to deliver later. */
  postponed: z.number(),
  /** From what age it repeats an unacknowledged write. */
  repeatAfterMs: z.number(),
});
export type ViewWriteCounts = z.infer<typeof viewWriteCounts>;

export const countViewWrites = defineCall({
  name: 'count-view-writes',
  summary: "How this node's writes to views stand, where loads fill views",
  request: nothing,
  reply: viewWriteCounts,
});

export const repeatViewWrites = defineCall({
  name: 'repeat-view-writes',
  summary: 'Send unacknowledged writes to views again; those that fail are postponed',
  request: nothing,
  reply: nothing,
  timeoutMs: 30 * MINUTE,
});

export const flushKeyspaces = defineCall({
  name: 'flush-keyspaces',
  summary: 'Write what this node holds of these keyspaces in memory to disk',
  request: z.object({ keyspaces: z.array(pathSegment) }),
  reply: nothing,
  timeoutMs: 30 * MINUTE,
});
