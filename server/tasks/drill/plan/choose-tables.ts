import { formatStorage } from '../../../../common/backup-format/location.ts';
import { formatBytes } from '../../../../common/byte-size.ts';
import { combineErrors, invalid, notFound } from '../../../../common/errors.ts';
import { groupBy } from '../../../../common/group-by.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { summarize } from '../../../../common/text/summarize.ts';
import { readSavedSchema } from '../../../catalogue/catalogue.ts';
import type { StoredBackup } from '../../../catalogue/stored-backup.ts';
import type { OwnTables } from '../../../cluster/own-tables.ts';
import type { Topology } from '../../../cluster/topology.ts';
import { isFormerCdcLog, Schema } from '../../../schema/schema.ts';
import { tablesWithoutStatement } from '../../backup/stages/unrestorable-tables.ts';
import type { DrillRequest } from '../needs.ts';
import { takeTurns, type Candidate } from './take-turns.ts';

const NO_STATEMENT = 'without a statement in the backup that creates it';

export interface Choice {
  backup: StoredBackup;
  tables: (TableName & Candidate)[];
  /** Tables whose turn comes later. */
  waiting: number;
  /** Every user table of the newest backups, selected or not. */
  known: string[];
  notices: string[];
}

/** The newest complete backup of each of the source cluster's tasks, the newest first. */
export async function findNewest(
  { needs, cluster, options, signal }: DrillRequest,
  topology: Topology,
): Promise<[StoredBackup, ...StoredBackup[]]> {
  const { locations, sourceClusterId: clusterId } = options;
  const { backups, errors } = await needs.catalogue.list(
    topology,
    locations,
    { clusterId },
    signal,
  );
  if (errors.length > 0) throw combineErrors(errors);
  const where = [...new Set(locations.map(formatStorage))].join(', ');
  const byCluster = groupBy(
    backups.filter(({ state, record }) => state !== 'withdrawn' && !record?.safety),
    (backup) => backup.clusterId,
  );
  if (byCluster.size > 1 && !byCluster.has(cluster.settings.id)) {
    throw invalid(
      `${where} holds backups of several clusters; give --source-cluster-id with one of ${[...byCluster.keys()].sort().join(', ')}`,
    );
  }
  const complete = (byCluster.get(cluster.settings.id) ?? [...byCluster.values()].flat())
    .filter(({ state }) => state === 'complete')
    .sort((a, b) => b.placeInTime - a.placeInTime);
  const [newest, ...others] = [...groupBy(complete, ({ taskId }) => taskId).values()].flatMap(
    (own) => own.slice(0, 1),
  );
  if (!newest) throw notFound(`${where} holds no complete backup; see "sctool backup list"`);
  return [newest, ...others];
}

export async function chooseTables(
  request: DrillRequest,
  { ownTables }: Topology,
  backups: [StoredBackup, ...StoredBackup[]],
): Promise<Choice> {
  const { selection, maxSize } = request.options;
  const limit = maxSize < 0 ? Infinity : maxSize;
  const times = await request.needs.drills.tableTimes(backups[0].clusterId);
  const held = await tablesHeld(request, ownTables, backups);
  const obstacleOf = (table: (typeof held)[number]): string | undefined =>
    table.obstacle ??
    (table.size > limit ? `larger than --max-size (${formatBytes(limit)})` : undefined);
  const selected = held.filter(selection.has);
  const notices = selection.warnings(held, backups[0].tables);
  for (const [obstacle, own] of groupBy(selected, obstacleOf)) {
    if (obstacle)
      notices.push(
        `never drilled, being ${obstacle}: ${summarize(own.map(formatTable), ', ', 20)}`,
      );
  }
  const candidates = selected
    .filter((table) => !obstacleOf(table))
    .map(({ keyspace, table, size, tag }) => ({
      keyspace,
      table,
      size,
      tag,
      drilledAt: times.get(formatTable({ keyspace, table })) ?? undefined,
    }));
  const tables = takeTurns(candidates, limit);
  const backup = backups.find(({ tag }) => tag === tables[0]?.tag);
  if (!backup)
    throw invalid([`backup ${backups[0].tag} has no table to drill`, ...notices].join('; '));
  return {
    backup,
    tables,
    waiting: candidates.length - tables.length,
    known: held.map(formatTable),
    notices,
  };
}

/** Each user table with the newest backup that has it. Tasks may back up different ones. */
async function tablesHeld(
  { signal }: DrillRequest,
  ownTables: OwnTables,
  backups: readonly StoredBackup[],
): Promise<(TableName & { size: number; tag: string; obstacle?: string })[]> {
  const held = new Map<string, TableName & { size: number; tag: string; obstacle?: string }>();
  // A task with --skip-schema must not hide the backups of one that saves it.
  const isSettled = (table: TableName): boolean => {
    const found = held.get(formatTable(table));
    return found !== undefined && found.obstacle !== NO_STATEMENT;
  };
  let current: Schema | undefined;
  for (const backup of backups) {
    // An old backup's table that has since been dropped is nobody's concern.
    const own = ownTables
      .classify(backup.tables)
      .filter((table) => !table.internal && !table.companion && !isSettled(table))
      .filter((table) => !current || current.table(table));
    if (own.length === 0 && current) continue;
    const { cql = [] } = await readSavedSchema(backup, signal);
    const schema = Schema.parse(cql.map((row) => row.cql_stmt));
    if (cql.length > 0) current ??= schema;
    const undefinedTables = new Set(tablesWithoutStatement(cql, own));
    for (const table of own) {
      const { keyspace, size } = table;
      const definition = schema.table(table);
      const isDerived =
        schema.find('view', keyspace, table.table) ??
        schema.find('index', keyspace, table.table.replace(/_index$/, ''));
      if (definition ? isFormerCdcLog(definition) : isDerived) continue;
      const obstacle = ownTables.isAlternatorTable(table)
        ? "Alternator's"
        : undefinedTables.has(table)
          ? NO_STATEMENT
          : undefined;
      held.set(formatTable(table), {
        keyspace,
        table: table.table,
        size,
        tag: backup.tag,
        obstacle,
      });
    }
  }
  return [...held.values()];
}
