import { invalid } from '../../../../common/errors.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { nearestName } from '../../../../common/tables/table-selection.ts';
import { firstFew } from '../../../../common/text/summarize.ts';
import type { Ownership } from '../../../cluster/own-tables.ts';
import type { ClusterTable } from '../../../schema/live/table-inventory.ts';
import type { Schema } from '../../../schema/schema.ts';
import type { View } from '../changes/dropped-views.ts';
import type { Planning, TablePair } from './restore-plan.ts';

export const NO_ROLES =
  'roles, permissions and service levels are not restored; that takes --restore-roles';

export interface Surroundings {
  /** The backup's schema, if it has one. */
  saved: Schema | undefined;
  /** The cluster's tables, and those that the restore creates. */
  existing: ReadonlyMap<string, Pick<ClusterTable, 'baseTable'>>;
  /** Dropped by a restore that has not finished. */
  droppedViews: readonly View[];
}

/** The backup's tables whose data is restored, each with the table that it goes to. */
export function pairTables(planning: Planning, surroundings: Surroundings): TablePair[] {
  const { backup, options, ownTables, omit } = planning;
  const pairs: TablePair[] = [];
  const missing: string[] = [];
  for (const saved of ownTables.classify(backup.tables)) {
    const { keyspace, table, size } = saved;
    const source = { keyspace, table };
    if (!options.selection.has(source) || isRebuilt(saved, surroundings)) continue;
    const target = options.renaming.table(source);
    const found = surroundings.existing.get(formatTable(target));
    const exists = found !== undefined && found.baseTable === undefined;
    const reason =
      reasonToSkip(saved, planning) ??
      (!exists && saved.internal ? 'the cluster has no such table' : undefined);
    if (reason !== undefined) {
      if (size > 0)
        omit(reason === NO_ROLES ? reason : `${formatTable(source)} is skipped: ${reason}`);
    } else if (exists) pairs.push({ source, target });
    else missing.push(formatTable(target));
  }
  if (missing.length > 0) {
    const advice = options.restore_schema
      ? 'its schema has no statement that creates them, so create them by CQL'
      : `add --restore-schema${options.truncate ? ' in place of --truncate' : ''}`;
    throw invalid(
      `the cluster lacks tables of the backup (${firstFew(missing)}); ${advice}, or leave them out with --keyspace`,
    );
  }
  if (pairs.length === 0) throw nothingSelected(planning);
  return pairs;
}

/** A mistyped name among right ones would otherwise go unnoticed until its data is missed. */
export function checkPatterns(
  {
    options: { selection },
    backup,
    ownTables,
    warn,
  }: Pick<Planning, 'options' | 'backup' | 'ownTables' | 'warn'>,
  known: readonly TableName[],
): void {
  const leftOut = backup.record?.left_out ?? [];
  const all = [...known, ...leftOut];
  const unknown = selection.lackingIn(all).filter((pattern) => !/[*?[{]/.test(pattern));
  if (unknown.length === 0) return selection.warnings(all).forEach(warn);
  const keyspaces = new Set(
    known.filter((table) => !ownTables.purposeOf(table)).map(({ keyspace }) => keyspace),
  );
  const nearest = unknown.flatMap((pattern) => nearestName(pattern, all) ?? []);
  throw invalid(
    `keyspace: backup ${backup.tag} has no ${unknown.join(', ')}; its keyspaces are ${[...keyspaces].join(', ')}; the nearest name is ${nearest.join(', ')}`,
  );
}

export function nothingSelected({ options, backup }: Planning): Error {
  const problem = `keyspace: nothing that can be restored from backup ${backup.tag} matches ${options.keyspace.join(',') || '*'}`;
  const slips = options.selection.whyEmpty(backup.tables);
  return invalid([problem, ...slips, 'see "sctool backup list --show-tables"'].join('; '));
}

/** Each node's own state, and what the database derives from other tables. */
function isRebuilt(
  name: TableName & Ownership,
  { saved, existing, droppedViews }: Surroundings,
): boolean {
  const { keyspace, table } = name;
  if (name.internal === 'node' || name.companion === 'paxos') return true;
  // What was a table holds rows of its own, whatever has its name today.
  if (saved?.table(name)) return false;
  return (
    saved?.find('index', keyspace, table.replace(/_index$/, '')) !== undefined ||
    saved?.find('view', keyspace, table) !== undefined ||
    existing.get(formatTable(name))?.baseTable !== undefined ||
    droppedViews.some(
      (view) =>
        view.keyspace === keyspace &&
        table === (view.type === 'index' ? `${view.name}_index` : view.name),
    )
  );
}

function reasonToSkip(
  { keyspace, internal, companion }: TableName & Ownership,
  { options, capabilities }: Planning,
): string | undefined {
  if ((companion ?? internal) === 'cdc')
    return "change logs describe one cluster's streams and fit no other";
  const isNamed = options.keyspace.some(
    (pattern) => pattern === keyspace || pattern.startsWith(`${keyspace}.`),
  );
  if (internal === 'access') {
    if (options.restore_roles || !capabilities.tombstoneGc || capabilities.describeSchema) {
      return NO_ROLES;
    }
    // They can replace the very login that the restore uses.
    return isNamed
      ? undefined
      : 'roles and service levels are restored only if --keyspace names their keyspace';
  }
  if (internal === 'view_builds' || internal === 'snapshots') {
    return 'it describes the nodes that were backed up';
  }
  if (internal === 'encryption_keys' && options.oneToOne && !isNamed) {
    return 'a 1-1 restore leaves encryption keys alone, unless --keyspace names their keyspace';
  }
  return undefined;
}
