import { groupBy } from '../../../../common/group-by.ts';
import { sctoolLine } from '../../../../common/text/suggested-command.ts';
import type { TruncationReport } from '../../../../openapi/manager-api/restore.ts';
import type { TruncationRecord } from '../changes/truncation-record.ts';
import { safetyLocations } from './plan-truncation.ts';
import type { PlanRequest } from './restore-plan.ts';

/**
 * The commands that bring back what the tables held. A TRUNCATE that was not acknowledged may have
 * emptied its table or not, so such a table has several safety backups, and the later are merged in.
 */
export function undoCommands(
  { cluster, options }: PlanRequest,
  { rounds }: TruncationRecord,
  only?: string,
): string[] {
  const seen = new Set<string>();
  const source =
    options.source_cluster_id && options.source_cluster_id !== cluster.settings.id
      ? ['--source-cluster-id', cluster.settings.id]
      : [];
  return rounds.flatMap(({ safety, tables }) => {
    if (!safety) return [];
    const wanted = tables.filter((name) => name === (only ?? name));
    const groups = groupBy(wanted, (name) => !seen.has(name));
    for (const name of wanted) seen.add(name);
    const backup = ['-L', safetyLocations(options).join(), '-T', safety.tag, ...source];
    return Array.from(groups, ([isFirst, names]) => {
      const how = ['--restore-tables', ...(isFirst ? ['--truncate'] : []), '--wait'];
      return sctoolLine('restore', cluster.settings, ...backup, '-K', names.join(), ...how);
    });
  });
}

export function truncationReport(request: PlanRequest, record: TruncationRecord): TruncationReport {
  const gaps = record.rounds.flatMap(({ safety, tables, until }, at) => {
    if (!safety) return [];
    // What a round left in doubt, the next one's safety backup settles.
    const end = until ?? record.rounds[at + 1]?.safety?.since;
    return {
      tables,
      safety_backup: safety.tag,
      from: new Date(safety.since).toISOString(),
      until: end === undefined ? null : new Date(end).toISOString(),
    };
  });
  return { gaps, undo: undoCommands(request, record) };
}
