import { z } from 'zod';
import { queryList, queryValue, timeText } from './wire-values.ts';

export const INCREMENTAL_MODES = ['incremental', 'full', 'disabled'] as const;

const intensity = z.number().min(0);
const parallel = z.int().min(0);

export const repairProperties = z.object({
  keyspace: z.array(z.string()).default(['*', '!system_traces']),
  dc: z.array(z.string()).default([]),
  host: z.string().default(''),
  keyspace_replication: z
    .enum(['all', 'vnodes', 'tablets', ''])
    .optional()
    .transform((value) => value || 'all'),
  ignore_down_hosts: z.boolean().default(false),
  fail_fast: z.boolean().default(false),
  allow_empty: z.boolean().default(false),
  continue: z.boolean().default(true),
  intensity: intensity.default(1),
  parallel: parallel.default(0),
  small_table_threshold: z
    .number()
    .min(0)
    .default(2 ** 30),
  incremental_mode: z.enum([...INCREMENTAL_MODES, '']).default(''),
});
export type RepairProperties = z.output<typeof repairProperties>;

const tableName = { keyspace: z.string(), table: z.string() };

export const repairTarget = z.object({
  units: z.array(
    z.object({ Keyspace: z.string(), Tables: z.array(z.string()), AllTables: z.boolean() }),
  ),
  dc: z.array(z.string()),
  host: z.string(),
  keyspace_replication: z.string(),
  ignore_hosts: z.array(z.string()).optional(),
  fail_fast: z.boolean(),
  continue: z.boolean(),
  intensity: z.number(),
  parallel: z.number(),
  small_table_threshold: z.number(),
  incremental_mode: z.string(),
  allow_empty: z.boolean(),
  left_out: z
    .array(z.object({ ...tableName, reason: z.string() }))
    .optional()
    .describe('Tables that the keyspace filter selects but that are not repaired.'),
  warnings: z.array(z.string()).optional(),
});
export type RepairTarget = z.output<typeof repairTarget>;

const times = { started_at: timeText.nullable(), completed_at: timeText.nullable() };

const rangeCounts = z.object({
  token_ranges: z.number(),
  success: z.number(),
  error: z.number(),
  partial: z.number().optional().describe('Of `success`: ranges repaired without a down replica.'),
  unconfirmed: z
    .number()
    .optional()
    .describe('Of `success`: ranges whose repair ended without proof that it was not aborted.'),
  duration_ms: z.number(),
  ...times,
});
export type RangeCounts = z.output<typeof rangeCounts>;

const notRepairable = z
  .array(z.object(tableName))
  .optional()
  .describe('Selected tables that cannot be repaired on this release. They are not in `tables`.');

const tableProgress = rangeCounts.extend(tableName);

export const repairProgress = rangeCounts.extend({
  success_percentage: z.number(),
  error_percentage: z.number(),
  dcs: z.array(z.string()),
  host: z.string(),
  intensity: z.number(),
  parallel: z.number(),
  max_intensity: z.number(),
  max_parallel: z.number(),
  tables: z.array(tableProgress),
  not_repairable: notRepairable,
  hosts: z.array(rangeCounts.extend({ host: z.string(), tables: z.array(tableProgress) })),
});
export type RepairProgress = z.output<typeof repairProgress>;

export const tabletRepairProgress = z.object({
  tables: z.array(
    z.object({
      ...tableName,
      ...times,
      error: z.string().optional(),
      token_ranges: z.number().optional(),
      success: z.number().optional(),
    }),
  ),
  not_repairable: notRepairable,
});
export type TabletRepairProgress = z.output<typeof tabletRepairProgress>;

export const repairIntensityQuery = z.object({
  intensity: queryValue(z.coerce.number().pipe(intensity)),
});
export const repairParallelQuery = z.object({
  parallel: queryValue(z.coerce.number().pipe(parallel)),
});

export const repairStatusQuery = z.object({ keyspace: queryList });

export const repairStatus = z.object({
  tables: z.array(
    z.object({
      ...tableName,
      last_repair: z
        .string()
        .nullable()
        .describe('Start of the last repair that covered every range on every replica.'),
      gc_grace_seconds: z.number().nullable(),
      internal: z.boolean().optional().describe("Set for a table of the database's own."),
      tombstone_gc: z.string().nullable(),
      deadline: z.string().nullable().describe('From when deleted data could return.'),
      seconds_left: z.number().nullable().describe('Negative once the deadline has passed.'),
      state: z.enum([
        'ok',
        'near',
        'overdue',
        'never_repaired',
        'no_deadline',
        'not_repairable',
        'unknown',
      ]),
    }),
  ),
  warnings: z.array(z.string()).optional(),
});
export type RepairStatus = z.output<typeof repairStatus>;
