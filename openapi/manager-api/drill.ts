import { z } from 'zod';
import { GiB } from '../../common/byte-size.ts';
import { restoreProgress } from './restore.ts';
import { requestObject, timeText, uuidText } from './wire-values.ts';

const list = z.array(z.string());

export const drillProperties = requestObject({
  location: list.default([]),
  source_cluster_id: uuidText
    .optional()
    .describe('This cluster, or else the only one in the location, if absent.'),
  keyspace: list.default([]),
  max_size: z
    .number()
    .refine((bytes) => bytes > 0 || bytes === -1, 'must be above 0, or -1 for no limit')
    .default(100 * GiB)
    .describe("Bytes of the backup that one run restores, every replica's files counted."),
  rate_limit: list.default([]).describe('MiB/s for each node; 100 if empty.'),
});

export const drillTarget = z.object({
  location: list,
  snapshot_tag: z.string(),
  source_cluster_id: z.string(),
  max_size: z.number(),
  rate_limit: list,
  tables: z
    .array(
      z.object({
        keyspace: z.string(),
        table: z.string(),
        size: z.number(),
        last_drill: timeText.nullable(),
      }),
    )
    .describe('What the next run would restore.'),
  waiting_tables: z.int().describe('Tables whose turn comes in a later run.'),
  Size: z.number(),
  warnings: list.optional(),
});
export type DrillTarget = z.output<typeof drillTarget>;

const pace = z.object({
  bytes_per_second: z.number().describe('Of the downloads and loads, within the rate limit.'),
  backup_size: z.number(),
  estimated_seconds: z
    .int()
    .describe('An estimate for loading the whole backup at that pace, without repair or views.'),
});
export type DrillPace = z.output<typeof pace>;

export const DRILL_STAGES = ['INIT', 'SCHEMA', 'DATA', 'VERIFY', 'DROP', 'DONE'] as const;
export type DrillStage = (typeof DRILL_STAGES)[number];

export const drillProgress = restoreProgress.extend({
  stage: z.enum(DRILL_STAGES),
  source_cluster_id: z.string().optional(),
  pace: pace.optional(),
});
export type DrillProgress = z.output<typeof drillProgress>;

/** It is stored too, so later releases must read it. */
export const drillResult = z
  .object({
    task: z.string().describe('As sctool names it, on the cluster that ran it.'),
    task_id: z.string(),
    run_id: z.string(),
    ran_on: z.string().describe('The ID of the cluster that ran it.'),
    ended_at: timeText,
    passed: z.boolean(),
    cause: z.string().optional(),
    snapshot_tag: z.string().optional(),
    tables: list,
    rows_checked: z.int(),
    rows_found: z.int(),
    pace: pace.optional(),
  })
  .meta({ id: 'DrillResult' });
export type DrillResult = z.output<typeof drillResult>;
