import { z } from 'zod';
import { repairProgress } from './repair.ts';
import { rolesReport } from './roles.ts';
import { requestObject, timeText, uuidText } from './wire-values.ts';

const list = z.array(z.string());
const flag = z.boolean().default(false);
const nameMap = z.record(z.string(), z.string());

/** A backup holds every write from before `began`, and none from after `ended`. */
const recoveryPoint = z.object({
  at: timeText.describe('The time that was asked for.'),
  began: timeText.describe("When the first node's snapshot began."),
  ended: timeText.describe("When the last node's snapshot ended."),
  estimated: z.boolean().describe('The backup records neither time, so both come from its tag.'),
});
export type RecoveryPoint = z.output<typeof recoveryPoint>;

export const restoreProperties = requestObject({
  location: list.default([]),
  snapshot_tag: z
    .string()
    .default('')
    .describe('A tag, or `latest`, which is replaced by a tag when the task is created.'),
  was_latest: z.boolean().optional().describe('Set by the server where it has replaced `latest`.'),
  at: z.iso
    .datetime({ offset: true, error: 'expected an RFC 3339 time' })
    .optional()
    .describe(
      'In place of `snapshot_tag`: the newest backup whose snapshots ended before this time.',
    ),
  recovery_point: recoveryPoint
    .optional()
    .describe('Set by the server where it has found the tag for `at`.'),
  source_cluster_id: uuidText.optional(),
  keyspace: list.default([]),
  restore_schema: flag,
  restore_tables: flag,
  restore_roles: flag.describe('Create the roles that are missing. It takes the role `admin`.'),
  dc_mapping: nameMap.default({}),
  rename: nameMap
    .default({})
    .describe('`keyspace` to `keyspace`, or `keyspace.table` to `keyspace.table`.'),
  truncate: flag.describe('Back the tables up, then empty them before the load.'),
  truncate_tables: nameMap
    .optional()
    .describe('The confirmation that `truncate` needs: `truncate_tables` as the dry run gives it.'),
  no_safety_backup: flag,
  skip_read_check: flag,
  allow_partial: flag,
  skip_verify: flag.describe('Do not look for the sampled rows at the end.'),
  batch_size: z
    .int()
    .min(0)
    .default(0)
    .describe('SSTables for each shard; 0 sizes batches itself.'),
  parallel: z.int().min(0).default(0),
  transfers: z.int().min(-1).default(0),
  rate_limit: list.default([]),
  allow_compaction: flag,
  unpin_agent_cpu: flag,
  method: z.enum(['rclone', 'native', 'auto']).default('rclone'),
  strategy: z
    .enum(['auto', 'stream'])
    .default('auto')
    .describe("`auto`: where it is safe, each node adopts its twin's files. `stream`: never."),
  continue: z.boolean().default(true),
  rollback: flag.describe(
    'Restore nothing: repair the tables of unfinished restores, then put their settings and views back.',
  ),
  force: flag.describe('With `rollback`: skip the repair.'),
});
export type RestoreProperties = z.output<typeof restoreProperties>;

const mappedNode = requestObject({ dc: z.string(), rack: z.string(), host_id: uuidText });

export const oneToOneRestoreProperties = requestObject({
  location: list.default([]),
  snapshot_tag: z.string().default(''),
  source_cluster_id: uuidText,
  nodes_mapping: z
    .array(requestObject({ source: mappedNode, target: mappedNode }))
    .min(1)
    .optional()
    .describe('Without it, nodes are paired by their tokens.'),
  keyspace: list.default(['*']),
  skip_verify: flag,
  unpin_agent_cpu: flag,
});
export type OneToOneRestoreProperties = z.output<typeof oneToOneRestoreProperties>;

const viewType = z.enum(['MaterializedView', 'SecondaryIndex', 'AlternatorGlobalSecondaryIndex']);

const restoredView = z.object({
  keyspace: z.string(),
  view: z.string(),
  type: viewType,
  base_table: z.string(),
  create_stmt: z.string(),
  status: z.enum(['', 'UNKNOWN', 'STARTED', 'SUCCESS']),
});
export type RestoredView = z.output<typeof restoredView>;

const restoredTable = {
  table: z.string(),
  tombstone_gc: z.string().describe('The mode that the table has when the restore ends.'),
  restored_as: z.string().optional().describe('`keyspace.table`, if it is renamed.'),
  load: z
    .enum(['adopt', 'stream'])
    .optional()
    .describe(
      "Whether each node takes its twin's files, or they are streamed. Absent if it has none.",
    ),
  load_reason: z.string().optional(),
};

/** The dry run of both kinds of restore, and of a rollback, which fills in `Views` and `changes`. */
export const restoreTarget = z.object({
  location: list,
  keyspace: list,
  snapshot_tag: z.string(),
  source_cluster_id: z.string().optional(),
  batch_size: z.number(),
  parallel: z.number(),
  transfers: z.number(),
  rate_limit: list,
  allow_compaction: z.boolean(),
  allow_partial: z.boolean(),
  unpin_agent_cpu: z.boolean(),
  restore_schema: z.boolean(),
  restore_tables: z.boolean(),
  roles: rolesReport.optional(),
  continue: z.boolean(),
  dc_mapping: nameMap,
  rename: nameMap,
  method: z.string(),
  strategy: z.string().optional(),
  Units: z.array(
    z.object({
      keyspace: z.string(),
      size: z.number(),
      tables: z.array(z.object({ ...restoredTable, size: z.number() })),
    }),
  ),
  Views: z.array(restoredView),
  Size: z.number(),
  schema: list.optional().describe('What would be created, such as `table shop.orders`.'),
  recovery_point: recoveryPoint.optional(),
  truncate_tables: nameMap
    .optional()
    .describe('The ID of each `keyspace.table` that would be truncated.'),
  safety_backup: z.boolean().optional().describe('Whether they would be backed up first.'),
  changes: list.optional().describe('What a rollback would take back.'),
  hint: z.string().optional().describe('Set if a 1-1 restore would do the same without streaming.'),
  warnings: list.optional(),
});
export type RestoreTarget = z.output<typeof restoreTarget>;

export const restoreStage = z.enum([
  'INIT',
  'READ_CHECK',
  'SAFETY_BACKUP',
  'TRUNCATE',
  'SCHEMA',
  'DROP_VIEWS',
  'DISABLE_TGC',
  'DATA',
  'REPAIR',
  'ENABLE_TGC',
  'RECREATE_VIEWS',
  'VERIFY',
  'ROLES',
  'DONE',
]);
export type RestoreStage = z.output<typeof restoreStage>;

const times = { started_at: timeText.nullable(), completed_at: timeText.nullable() };

const byteCounts = z.object({
  size: z.number(),
  restored: z.number(),
  downloaded: z.number(),
  failed: z.number(),
  ...times,
});
export type RestoreByteCounts = z.output<typeof byteCounts>;

const rowCounts = z.object({
  rows_checked: z.int().describe('Sampled rows that were looked for. Expired ones are not.'),
  rows_found: z.int(),
});

const verifiedTable = rowCounts.extend({
  keyspace: z.string(),
  table: z.string(),
  result: z.enum(['verified', 'failed', 'warning', 'not_verified']),
});
export type VerifiedTable = z.output<typeof verifiedTable>;

export const verification = rowCounts
  .extend({
    tables: z
      .array(verifiedTable)
      .describe('Tables and views, by their names in the cluster; of a drill, in the backup.'),
  })
  .meta({ id: 'Verification' });
export type Verification = z.output<typeof verification>;

const truncationReport = z.object({
  gaps: z
    .array(
      z.object({
        tables: list,
        safety_backup: z.string(),
        from: timeText,
        until: timeText.nullable().describe('Null while a TRUNCATE is not acknowledged.'),
      }),
    )
    .describe('The spans whose writes may be in no backup.'),
  undo: list.describe('Commands that bring back what the tables held, in their order.'),
});
export type TruncationReport = z.output<typeof truncationReport>;

export const restoreProgress = byteCounts.extend({
  snapshot_tag: z.string(),
  recovery_point: recoveryPoint.optional(),
  truncation: truncationReport.optional(),
  roles: rolesReport.optional(),
  stage: restoreStage,
  keyspaces: z.array(
    byteCounts.extend({
      keyspace: z.string(),
      tables: z.array(
        byteCounts.extend({
          ...restoredTable,
          adopted: z
            .number()
            .optional()
            .describe('Of `restored`: the bytes that were not streamed.'),
          error: z.string().optional(),
        }),
      ),
    }),
  ),
  hosts: z.array(
    z.object({
      host: z.string(),
      shard_cnt: z.number(),
      restored_bytes: z.number(),
      restore_duration: z.number(),
      downloaded_bytes: z.number(),
      download_duration: z.number(),
      streamed_bytes: z.number(),
      stream_duration: z.number(),
    }),
  ),
  /** The loads that are under way. The database says nothing of one until it ends. */
  loading: z
    .array(
      z.object({
        host: z.string(),
        table: z.string(),
        size: z.number(),
        started_at: times.started_at,
      }),
    )
    .optional(),
  views: z.array(restoredView),
  repair_progress: repairProgress.nullable(),
  verification: verification.optional(),
});
export type RestoreProgress = z.output<typeof restoreProgress>;

const oneToOneStep = z.object({
  ...times,
  size: z.number(),
  restored: z.number(),
  status: z.enum(['not_started', 'in_progress', 'done', 'failed']),
  keyspace: z.string(),
  table: z.string(),
});

export const oneToOneRestoreProgress = z.object({
  tables: z.array(oneToOneStep),
  views: z.array(oneToOneStep.extend({ view: z.string(), view_type: viewType })),
  stage: restoreStage.optional(),
  verification: verification.optional(),
});
export type OneToOneRestoreProgress = z.output<typeof oneToOneRestoreProgress>;
