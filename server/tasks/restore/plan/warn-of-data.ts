import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { formatDuration, SECOND } from '../../../../common/time/duration.ts';
import { hasCounters } from '../../../schema/compare-tables.ts';
import { readTableSettings, type TableSettings } from '../../../schema/live/table-settings.ts';
import { tablesWithData } from '../../../schema/live/table-sizes.ts';
import type { Schema } from '../../../schema/schema.ts';
import type { Leftovers } from '../changes/leftovers.ts';
import type { Planning } from './restore-plan.ts';

/** Says, for each table that is not empty, what merging the backup into it will give. */
export async function warnOfData(
  { backup, cluster, nodes, needs, capabilities, warn }: Planning,
  tables: readonly TableName[],
  live: Schema,
  leftovers: Leftovers,
): Promise<void> {
  const filled = await tablesWithData(cluster, nodes, tables);
  if (filled.length === 0) return;
  const settings = await readTableSettings(cluster);
  const held = new Map(leftovers.tombstones.map((rule) => [formatTable(rule), rule]));
  const ageMs = needs.clock.now() - backup.takenAt;
  const beside = capabilities.describeSchema
    ? 'restore beside the table with --restore-schema and --rename'
    : 'create a table like it by CQL, and restore into that with --rename';
  for (const table of filled) {
    const name = formatTable(table);
    const definition = live.table(table);
    const current = settings.get(name);
    if (definition && hasCounters(definition)) {
      warn(
        `${name} has counters and is not empty: a counter that was incremented since the backup can lose restored counts; to get the backup's counts, stop the writers and add --truncate`,
      );
    } else if (current) {
      const deletions = fateOfDeletions({ ...current, ...held.get(name) }, ageMs);
      warn(
        `${name} is not empty: the backup's rows and deletions are merged into it, and later writes win; ${deletions}; to get the rows as they were, ${beside}, or replace its rows with --truncate`,
      );
    }
  }
}

/** A deletion hides a restored row only for as long as the nodes keep its tombstone. */
function fateOfDeletions({ gcGraceSeconds, tombstoneGc }: TableSettings, ageMs: number): string {
  const mode = tombstoneGc?.mode ?? 'timeout';
  const graceMs = gcGraceSeconds * SECOND;
  if (mode === 'disabled' || (mode === 'timeout' && ageMs < graceMs)) {
    return 'rows that were deleted since the backup stay deleted';
  }
  const cause =
    mode === 'timeout'
      ? `the backup is older than the table's gc_grace_seconds (${formatDuration(graceMs)})`
      : `the table's tombstone_gc mode is ${mode}`;
  return `rows that were deleted since the backup may come back, because ${cause}`;
}
