import { formatLocation } from '../../../../common/backup-format/location.ts';
import { DrydockError, invalid, kindOf, messageOf } from '../../../../common/errors.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { firstFew, summarize } from '../../../../common/text/summarize.ts';
import type { ClusterTable } from '../../../schema/live/table-inventory.ts';
import type { SafetyRequest } from '../../backup/safety-backup.ts';
import type { RestoreOptions } from '../options.ts';
import { checkPermissions } from './check-permissions.ts';
import type { Planning, PlanRequest, TablePair } from './restore-plan.ts';

/** The tables to truncate, with their IDs. Refuses unless the backup can stand in for each. */
export async function planTruncation(
  planning: Planning,
  tables: readonly (TablePair & { size: number })[],
  inventory: ReadonlyMap<string, ClusterTable>,
): Promise<Record<string, string>> {
  const { backup, cluster, options, ownTables, needs, warn } = planning;
  const live = [...inventory.values()];
  const own = tables.filter(({ target }) => !ownTables.purposeOf(target));
  refuseLacking(planning, own, live);
  const slips = options.selection.warnings(backup.tables, live);
  if (slips.length > 0) throw invalid(`truncate: in backup ${backup.tag}, ${firstFew(slips)}`);
  if (own.length === 0)
    throw invalid(
      "truncate: --keyspace selects only the database's own tables, which are never truncated",
    );

  const targets = own.map(({ target }) => target);
  const ids = Object.fromEntries(
    targets.map(formatTable).map((name) => [name, inventory.get(name)?.settings?.id ?? '']),
  );
  if (options.truncate_tables) requireConfirmed(ids, options.truncate_tables);
  await checkPermissions(planning, [], targets, ['MODIFY']);

  // The only cluster in a location is taken for granted, so a wrong -L would go unnoticed.
  if (backup.clusterId !== cluster.settings.id)
    warn(
      `backup ${backup.tag} is of another cluster, ${backup.clusterId}, whose rows will replace this one's`,
    );
  const empty = own.filter(({ size }) => size === 0).map(({ target }) => formatTable(target));
  if (empty.length > 0)
    warn(
      `backup ${backup.tag} has no rows of ${empty.join(', ')}, so --truncate leaves no row there`,
    );
  if (options.no_safety_backup) {
    warn('with --no-safety-backup, what the tables hold now cannot be brought back');
  } else {
    await needs.safetyBackups.check(safetyRequest(planning, targets)).catch((error: unknown) => {
      throw new DrydockError(
        kindOf(error),
        `cannot take a safety backup: ${messageOf(error)}; remove the cause, or do without with --no-safety-backup`,
        error,
      );
    });
  }
  return ids;
}

export function safetyRequest(
  { cluster, options, signal }: PlanRequest,
  tables: readonly TableName[],
): SafetyRequest {
  return {
    cluster,
    tables,
    locations: safetyLocations(options),
    rateLimits: options.rate_limit,
    signal,
  };
}

/** The restore's own locations, for this cluster's datacenters. */
export function safetyLocations({ locations, dcMapping }: RestoreOptions): string[] {
  return locations.map((location) =>
    formatLocation({ ...location, dc: location.dc && (dcMapping.get(location.dc) ?? location.dc) }),
  );
}

function refuseLacking(
  { backup, options }: Planning,
  pairs: readonly TablePair[],
  live: readonly ClusterTable[],
): void {
  const filled = new Set(pairs.map(({ target }) => formatTable(target)));
  const isSelected = (table: TableName): boolean =>
    // The patterns go by the names in the backup.
    [table.keyspace, ...Object.keys(options.rename)].some((keyspace) => {
      const source = { keyspace, table: table.table };
      return (
        options.selection.has(source) &&
        formatTable(options.renaming.table(source)) === formatTable(table)
      );
    });
  const refuse = (problem: string, tables: readonly TableName[]): void => {
    if (tables.length === 0) return;
    const names = tables.map(formatTable);
    throw invalid(
      `truncate: backup ${backup.tag} ${problem} ${summarize(names)}; choose another backup, or leave such tables out with --keyspace, as in '!${names[0]}'`,
    );
  };
  refuse('has left out the data of', backup.record?.left_out?.filter(options.selection.has) ?? []);
  refuse(
    'lacks the data of',
    live.filter(
      (table) =>
        !(table.internal ?? table.companion ?? table.baseTable) &&
        !filled.has(formatTable(table)) &&
        isSelected(table),
    ),
  );
  // A safety backup is wanted as it is, whatever state it caught.
  if (!backup.record?.safety)
    refuse(
      'was taken during a restore of',
      backup.record?.restoring?.filter(options.selection.has) ?? [],
    );
}

function requireConfirmed(ids: Record<string, string>, confirmed: Record<string, string>): void {
  const differing = Object.keys({ ...ids, ...confirmed }).filter(
    (name) => ids[name] !== confirmed[name],
  );
  if (differing.length > 0) throw notAsConfirmed(differing);
}

export function notAsConfirmed(names: readonly string[]): Error {
  return invalid(
    `truncate: the confirmation does not fit ${summarize(names)}; a table that was created or dropped since is never truncated, so create a new restore`,
  );
}
