import { z } from 'zod';
import { drillResult } from './drill.ts';
import { repairStatus } from './repair.ts';
import { outstandingChange } from './run.ts';
import { queryValue, timeText } from './wire-values.ts';

export const REPORT_AREAS = [
  'backup',
  'content_check',
  'drill',
  'coverage',
  'repair',
  'changes',
  'nodes',
  'tasks',
] as const;
export type ReportArea = (typeof REPORT_AREAS)[number];

const reportProblem = z.object({
  area: z.enum(REPORT_AREAS),
  severity: z
    .enum(['critical', 'warning', 'notice'])
    .describe('A notice is advice, and needs no attention.'),
  message: z.string().describe('What is wrong, and the next step.'),
});
export type ReportProblem = z.output<typeof reportProblem>;

const task = {
  task: z.string().describe('As sctool names it: `backup/nightly`.'),
  task_id: z.string(),
};

const backupAge = z.object({
  ...task,
  locations: z.array(z.string()),
  scheduled: z.boolean().describe('The task is enabled and repeats.'),
  snapshot_tag: z.string().nullable().describe("Of the task's last complete backup."),
  encryption_keys: z
    .array(z.string())
    .optional()
    .describe('Set if that backup is encrypted: the IDs of the keys that it needs.'),
  taken_at: timeText.nullable(),
  age_seconds: z.int().nullable(),
  overdue_at: timeText.nullable().describe('From when the next backup counts as overdue.'),
  state: z
    .enum(['ok', 'overdue', 'awaiting_first', 'damaged', 'unscheduled'])
    .describe('`damaged`: the last backup has lost something, or none is left in the bucket.'),
});
export type BackupAge = z.output<typeof backupAge>;

const contentCheck = z.object({
  ...task,
  checked_at: timeText,
  read_bytes: z.int(),
  damaged_files: z.int().describe('Missing and damaged files that it found.'),
});
export type ContentCheck = z.output<typeof contentCheck>;

const clusterReport = z
  .object({
    cluster_id: z.string(),
    cluster_name: z.string(),
    state: z.enum(['ok', 'warning', 'critical']).describe('That of its worst problem.'),
    problems: z.array(reportProblem).describe('The worst first.'),
    suspended: z.boolean(),
    backups: z.array(backupAge).describe('Each scheduled task, and the latest of the others.'),
    content_check: contentCheck.nullable().describe('The last validation that read stored data.'),
    last_drill: drillResult
      .nullable()
      .optional()
      .describe(
        "Of this cluster's backups, wherever it ran. A failure that still stands comes before a later pass.",
      ),
    undrilled_tables: z
      .array(z.string())
      .nullable()
      .optional()
      .describe('User tables that no drill has passed; null if unknown.'),
    damaged_backups: z.array(z.string()).describe('Snapshot tags.'),
    uncovered_tables: z
      .array(z.string())
      .nullable()
      .describe('User tables that no scheduled backup task covers; null if unknown.'),
    repair: z
      .object({
        tables: z.int().describe('Tables that have replicas to repair.'),
        at_risk: repairStatus.shape.tables.describe(
          'Those near or past their deadline, or never repaired; the most urgent first.',
        ),
        not_repairable: z
          .array(z.string())
          .optional()
          .describe('Those that cannot be repaired on this release, as `keyspace.table`.'),
      })
      .nullable()
      .describe('Null if unknown.'),
    outstanding_changes: z.array(outstandingChange).describe('Those that no run is using.'),
    nodes: z
      .object({
        total: z.int(),
        down: z.array(
          z.object({ host: z.string(), host_id: z.string(), dc: z.string(), cause: z.string() }),
        ),
      })
      .nullable()
      .describe('Null if no agent answers.'),
    failed_tasks: z
      .array(z.object({ ...task, type: z.string(), failed_at: timeText, cause: z.string() }))
      .describe('Enabled tasks that failed with no retry left, and have not succeeded since.'),
  })
  .meta({ id: 'ClusterReport' });
export type ClusterReport = z.output<typeof clusterReport>;

export const reportQuery = z.object({
  cluster: queryValue(z.string()).describe('A name or ID; every cluster if absent.'),
});

/** The reply of `GET /report`. A cluster that cannot be reached is a problem in it, not an error. */
export const protectionReport = z.object({
  generated_at: timeText,
  needs_attention: z
    .boolean()
    .describe('The state of some cluster is not `ok`, or there is no cluster.'),
  clusters: z.array(clusterReport),
});
export type ProtectionReport = z.output<typeof protectionReport>;
