import { formatTable, type TableName } from '../../../common/tables/table-name.ts';
import { summarize } from '../../../common/text/summarize.ts';
import { formatAge } from '../../../common/time/duration.ts';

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
