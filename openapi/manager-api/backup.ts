import { z } from 'zod';
import { schemaRowShape } from '../../common/backup-format/schema-file.ts';
import { queryList, queryValue, requestObject, timeText, uuidText } from './wire-values.ts';

export const backupMethod = z.enum(['rclone', 'native', 'auto']);
const retentionLockMode = z.enum(['disabled', 'unlocked', 'locked', 'event-based-hold']);

const texts = z.array(z.string());
const orUnset = <Shape extends z.ZodType>(shape: Shape): z.ZodType<z.output<Shape> | undefined> =>
  z.preprocess((value) => (value === '' ? undefined : value), shape.optional());

export const TIERS = ['hourly', 'daily', 'weekly', 'monthly'] as const;
export type Tier = (typeof TIERS)[number];

const tierCount = (periods: string): z.ZodOptional<z.ZodInt> =>
  z
    .int()
    .min(0)
    .optional()
    .describe(`Also keep the newest backup of each of this many ${periods}.`);
const tierFields = {
  keep_hourly: tierCount('hours'),
  keep_daily: tierCount('days'),
  keep_weekly: tierCount('ISO weeks'),
  keep_monthly: tierCount('months'),
};
export type TierFields = Partial<Record<keyof typeof tierFields, number>>;

const keepReason = z
  .enum([
    'retention',
    'retention-days',
    'keep-hourly',
    'keep-daily',
    'keep-weekly',
    'keep-monthly',
    'last-resort',
    'no-limit',
  ])
  .describe('The flag that keeps a backup. `no-limit`: its task keeps them all.');
export type KeepReason = z.output<typeof keepReason>;

/** The properties that say how long a task's backups are kept. */
export const retentionFields = {
  retention: z.int().min(0).optional().describe('Backups to keep: 3, or 0 if only days are given.'),
  retention_days: z.int().min(0).optional(),
  ...tierFields,
};

export const backupProperties = requestObject({
  location: texts.default([]),
  dc: texts.default([]),
  keyspace: texts.default([]),
  ...retentionFields,
  rate_limit: texts.default([]).describe('MiB/s for each node; 100 if empty.'),
  snapshot_parallel: texts.default([]),
  upload_parallel: texts.default([]),
  transfers: z
    .int()
    .refine((count) => count === -1 || count >= 1, "must be at least 1, or -1 for the agent's own")
    .default(-1),
  samples: z
    .int()
    .min(0)
    .max(4096)
    .default(256)
    .describe('Rows to sample of each table, which a restore then looks for; 0 is none.'),
  reencrypt: z
    .boolean()
    .default(false)
    .describe('In an encrypted location, send again all that an older key encrypted.'),
  purge_only: z.boolean().default(false),
  skip_schema: z.boolean().default(false),
  save_passwords: z
    .boolean()
    .optional()
    .describe(
      "Save the roles' password hashes: by default, only if every location is encrypted. `true` takes the role `admin`.",
    ),
  method: orUnset(backupMethod),
  retention_lock_mode: orUnset(retentionLockMode),
  override_retention_lock: z.boolean().default(false),
  continue: z.boolean().default(true),
});

const backupUnit = z
  .object({ keyspace: z.string(), tables: texts, all_tables: z.boolean() })
  .meta({ id: 'BackupUnit' });
export type BackupUnit = z.output<typeof backupUnit>;

export const backupTarget = z
  .object({
    units: z.array(backupUnit),
    dc: texts,
    location: texts,
    retention: z.int(),
    retention_days: z.int(),
    ...tierFields,
    rate_limit: texts,
    transfers: z.int(),
    snapshot_parallel: texts.optional(),
    upload_parallel: texts.optional(),
    samples: z.int().optional(),
    encryption_keys: texts
      .optional()
      .describe('If every location is encrypted: the IDs of the keys that would encrypt.'),
    reencrypt: z.boolean().optional(),
    continue: z.boolean(),
    purge_only: z.boolean().optional(),
    skip_schema: z.boolean().optional(),
    save_passwords: z.boolean().optional(),
    method: backupMethod,
    retention_lock_mode: retentionLockMode,
    override_retention_lock: z.boolean(),
    Size: z.number(),
    expired_snapshots: texts.optional().describe('Tags that the next run would purge.'),
    kept_snapshots: z
      .array(z.object({ snapshot_tag: z.string(), kept_for: z.array(keepReason) }))
      .optional()
      .describe("The task's backups that retention would keep after the next run, newest first."),
    warnings: texts.optional(),
  })
  .meta({ id: 'BackupTarget' });
export type BackupTarget = z.output<typeof backupTarget>;

const figures = z.object({
  size: z.number(),
  uploaded: z.number(),
  skipped: z.number().describe('Bytes that the bucket held already.'),
  failed: z.number(),
  started_at: timeText.nullable(),
  completed_at: timeText.nullable(),
});
export type BackupFigures = z.output<typeof figures>;

export const BACKUP_STAGES = [
  'INIT',
  'SNAPSHOT',
  'AWAIT_SCHEMA',
  'INDEX',
  'UPLOAD',
  'MOVE_MANIFEST',
  'RETENTION_LOCK',
  'PURGE',
  'DONE',
] as const;
export type BackupStage = (typeof BACKUP_STAGES)[number];

const tableProgress = figures.extend({ table: z.string(), error: z.string().optional() });
const keyspaceProgress = figures.extend({ keyspace: z.string(), tables: z.array(tableProgress) });
const hostProgress = figures.extend({ host: z.string(), keyspaces: z.array(keyspaceProgress) });

export const backupProgress = figures
  .extend({
    snapshot_tag: z.string().optional(),
    dcs: texts.optional(),
    hosts: z.array(hostProgress).optional(),
    samples: z
      .object({
        tables: z.int(),
        rows: z.int(),
        waiting: z.int().describe('Tables whose turn comes in a later run.'),
      })
      .optional(),
    roles: z
      .object({ roles: z.int(), passwords: z.int(), service_levels: z.int() })
      .optional()
      .describe('How many were saved.'),
    stage: z.enum([...BACKUP_STAGES, '']),
    retention_lock_mode: z.enum([...retentionLockMode.options, '']),
    override_retention_lock: z.boolean(),
    retention_days: z.int(),
  })
  .meta({ id: 'BackupProgress' });
export type BackupProgress = z.output<typeof backupProgress>;

export const backupState = z
  .enum(['complete', 'unfinished', 'damaged', 'unknown'])
  .describe('`unknown`: part of it is in a location that was not read.');
export type BackupState = z.output<typeof backupState>;

const snapshotInfo = z
  .object({
    snapshot_tag: z.string(),
    nodes: z.int(),
    size: z.number(),
    state: backupState.optional().describe('Absent if it is complete.'),
    problems: texts.optional().describe('Why it is not complete.'),
    down_nodes: texts.optional().describe('Addresses of nodes that were down when it was taken.'),
    left_out_tables: texts
      .optional()
      .describe('Tables that were asked for, and whose data no snapshot can hold.'),
    without_quorum: texts
      .optional()
      .describe('Keyspaces of which it may lack acknowledged writes.'),
    restoring_tables: texts.optional().describe('Tables that were in the middle of a restore.'),
    taken_at: z.string().optional().describe("Set if that is not its tag's time."),
    encryption_keys: texts
      .optional()
      .describe('Set if it is encrypted: the IDs of the keys that a restore needs.'),
    lacking_keys: texts
      .optional()
      .describe('Set if the agents lack a key for it: the IDs in question, where known.'),
    kept: z.string().optional().describe('Why it stays though its retention has ended.'),
    kept_for: z
      .array(keepReason)
      .optional()
      .describe('What keeps it; empty if it has expired. Absent if that cannot be told.'),
    gap_since: z
      .string()
      .optional()
      .describe("Set if its task missed a slot: when the task's previous backup was taken."),
  })
  .meta({ id: 'SnapshotInfo' });
export type SnapshotInfo = z.output<typeof snapshotInfo>;

export const backupListItem = z
  .object({
    cluster_id: z.string(),
    task_id: z.string(),
    units: z.array(backupUnit),
    snapshot_info: z.array(snapshotInfo),
    unfinished: z.array(snapshotInfo).optional().describe('Backups that no node has finished.'),
    unknown_task: z.boolean().optional().describe('Its backups never expire by themselves.'),
    tiered: z
      .boolean()
      .optional()
      .describe('Its task keeps hourly, daily, weekly or monthly backups.'),
    safety: z
      .boolean()
      .optional()
      .describe('Its task is a restore, which took these before it truncated tables.'),
    warnings: texts.optional().describe('Locations that could not be read.'),
  })
  .meta({ id: 'BackupListItem' });
export type BackupListItem = z.output<typeof backupListItem>;

export const backupFilesInfo = z
  .object({
    location: z.string(),
    schema: z.string(),
    files: z.array(
      z.object({
        keyspace: z.string(),
        table: z.string(),
        replication_type: z.string().optional(),
        version: z.string(),
        files: texts.describe(
          'As stored: a displaced copy ends in `.<tag>`, which is no part of its name.',
        ),
        size: z.number(),
        scylla_manifests: texts.optional(),
        path: z.string(),
      }),
    ),
  })
  .meta({ id: 'BackupFilesInfo' });
export type BackupFilesInfo = z.output<typeof backupFilesInfo>;

export const backupSchemaReply = z.object({ schema: z.array(schemaRowShape) });

const queryTime = queryValue(z.iso.datetime({ offset: true }));

export const backupListQuery = z.object({
  locations: queryList.describe('Those of the enabled backup tasks if absent.'),
  keyspace: queryList,
  query_cluster_id: queryValue(z.string()).describe('Every cluster in the bucket if absent.'),
  snapshot_tag: queryValue(z.string()),
  min_date: queryTime,
  max_date: queryTime,
});
export type BackupListQuery = z.output<typeof backupListQuery>;

export const backupDeleteQuery = z.object({ snapshot_tags: queryList, locations: queryList });

export const backupSchemaQuery = z.object({
  snapshot_tag: z.string(),
  location: z.string(),
  query_cluster_id: queryValue(z.string()),
  query_task_id: queryValue(uuidText),
});
export type BackupSchemaQuery = z.output<typeof backupSchemaQuery>;
