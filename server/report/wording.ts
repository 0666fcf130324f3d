import { formatAge } from '../../common/duration.ts';
import { clusterWord } from '../../common/shell-word.ts';
import { summarize } from '../../common/summarize.ts';
import { formatTable, type TableName } from '../../common/table-name.ts';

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

/** Adds `-c` to the commands that a message suggests, since its reader may manage many clusters. */
export function namingCluster(message: string, cluster: { id: string; name: string }): string {
  return message.replace(/"(sctool (?!cluster (?:add|list))[^"]+)"/g, (quoted, command: string) =>
    / (-c|--cluster)\b/.test(command) ? quoted : `"${command} -c ${clusterWord(cluster)}"`,
  );
}
