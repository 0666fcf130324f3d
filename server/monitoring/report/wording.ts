import { formatTable, type TableName } from '../../../common/tables/table-name.ts';
import { count } from '../../../common/text/figures.ts';
import { summarize } from '../../../common/text/summarize.ts';
import { formatAge } from '../../../common/time/duration.ts';
import type { DrillResult } from '../../../openapi/manager-api/drill.ts';

// What the report and the webhooks both say.

export function describeFailure(task: string, cause: string): string {
  return `${task} failed with no retry left: ${cause}`;
}

export function describeOverdue(task: string, ageMs: number | undefined): string {
  const last =
    ageMs === undefined
      ? 'it has no complete backup yet'
      : `its last complete backup is ${formatAge(ageMs)} old`;
  return `${task} is overdue: ${last}; see "sctool info ${task}"`;
}

export function describeDeadlines(state: 'near' | 'overdue', tables: readonly TableName[]): string {
  const names = summarize(tables.map(formatTable));
  return state === 'near'
    ? `the repair deadline is near for ${names}; run "sctool repair"`
    : `the repair deadline has passed for ${names}, so deleted data could return; run "sctool repair"`;
}

export function describeDrill({
  task,
  passed,
  cause,
  tables,
  rows_checked,
  rows_found,
  snapshot_tag,
}: DrillResult): string {
  return passed
    ? `${task} restored ${count(tables.length, 'table')} of ${snapshot_tag}, and found ${rows_found} of ${rows_checked} sampled rows`
    : `the last drill, ${task}, failed: ${cause}`;
}
