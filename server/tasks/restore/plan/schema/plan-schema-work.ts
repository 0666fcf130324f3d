import { mapSettled } from '../../../../../common/concurrency.ts';
import { invalid } from '../../../../../common/errors.ts';
import { groupBy } from '../../../../../common/group-by.ts';
import { formatTable, type TableName } from '../../../../../common/tables/table-name.ts';
import type { BackupSchema } from '../../../../../openapi/node-api/catalogue.ts';
import {
  connectAlternator,
  definitionOf,
  storageOf,
} from '../../../../schema/live/alternator-tables.ts';
import type { Schema } from '../../../../schema/schema.ts';
import { checkPatterns, NO_ROLES, nothingSelected } from '../pair-tables.ts';
import type { Planning, SchemaWork } from '../restore-plan.ts';
import { planAlternatorTable } from './plan-alternator.ts';
import { planSchema, schemaConflict } from './plan-schema.ts';

/** What is to be created from the saved statements, and through Alternator. */
export async function planSchemaWork(
  planning: Planning,
  saved: Schema,
  savedAlternator: BackupSchema['alternator'] = [],
  live: Schema,
  existing: ReadonlyMap<string, unknown>,
): Promise<SchemaWork> {
  const { options, nodes, cluster, ownTables, warn, omit } = planning;
  const { selection, renaming, dcMapping } = options;
  const byName = new Map(
    savedAlternator.map((table) => [storageOf(definitionOf(table).TableName), table]),
  );
  checkPatterns(planning, [
    ...saved.objects.map(({ keyspace, name }) => ({ keyspace, table: name })),
    ...byName.keys(),
    ...planning.backup.tables,
  ]);

  const racks = new Map(
    Array.from(
      groupBy(nodes, ({ dc }) => dc),
      ([dc, members]) => [dc, members.map(({ rack }) => rack)],
    ),
  );
  const { objects, tables, keyspaces, warnings } = planSchema({
    saved,
    live,
    ownTables,
    selection,
    renaming,
    dcMapping,
    racks,
  });
  renaming.check(tables, keyspaces);
  warnings.forEach(warn);

  const alternator = [...byName].filter(([name]) => selection.has(name));
  if (alternator.length > 0) await connectAlternator(cluster);
  const taken = alternator.filter(([name]) => existing.has(formatTable(name)));
  if (taken.length > 0) {
    throw schemaConflict(taken.map(([{ table }]) => `Alternator table ${table} exists already`));
  }
  for (const { kind, keyspace, name: table } of savedAlternator.length === 0 ? saved.objects : []) {
    const isLost = kind === 'table' && ownTables.isAlternatorTable({ keyspace, table });
    if (isLost && selection.has({ keyspace, table }))
      omit(`Alternator table ${table} is not created: the backup has no Alternator schema`);
  }
  if (tables.length + keyspaces.length + alternator.length === 0) throw nothingSelected(planning);
  omit(NO_ROLES);
  return {
    objects,
    alternatorTables: await mapSettled(
      alternator,
      ([, table]) => planAlternatorTable(planning, table, saved),
      1,
    ),
  };
}

export function tablesCreatedBy({ objects, alternatorTables }: SchemaWork): TableName[] {
  return [
    ...objects
      .filter(({ kind }) => kind === 'table')
      .map(({ keyspace, name }) => ({ keyspace, table: name })),
    ...alternatorTables.map((table) => storageOf(definitionOf(table).TableName)),
  ];
}

/** For a backup without statements: the `system_schema` tables, whose files every node adopts. */
export function schemaTablesToAdopt(
  planning: Planning,
  live: Schema,
  existing: ReadonlyMap<string, unknown>,
): TableName[] {
  const { backup, nodes, options, capabilities, ownTables, omit } = planning;
  const refuse = (reason: string): Error =>
    invalid(`cannot restore the schema of backup ${backup.tag}: ${reason}`);
  const tables = backup.tables
    .map(({ keyspace, table }) => ({ keyspace, table }))
    .filter((table) => table.keyspace === 'system_schema' && existing.has(formatTable(table)));
  const byHand = 'create the tables by CQL, then use --restore-tables';
  if (tables.length === 0 || !capabilities.schemaFromSSTables) {
    const hasArchive = backup.schemaFiles.some(({ kind }) => kind === 'archive');
    const lack = hasArchive
      ? 'its schema.tar.gz lacks details such as dropped columns and is never replayed'
      : 'it has no schema file';
    const sstables =
      tables.length === 0
        ? ''
        : ', and its system_schema files load only into ScyllaDB 5.4 or 2024.1 with consistent_cluster_management off';
    throw refuse(`${lack}${sstables}; ${byHand}`);
  }
  if (options.restore_tables) {
    throw refuse(
      'it takes effect only after a rolling restart, so give --restore-schema alone first',
    );
  }
  if (options.keyspace.length + options.dcMapping.size + Object.keys(options.rename).length > 0) {
    throw refuse(
      'it is in system_schema files, to which --keyspace, --dc-mapping and --rename cannot apply',
    );
  }
  const saved = new Set(
    backup.tables.filter((table) => !ownTables.purposeOf(table)).map(({ keyspace }) => keyspace),
  );
  const taken = live.objects.filter(({ kind, name }) => kind === 'keyspace' && saved.has(name));
  if (taken.length > 0) {
    throw refuse(
      `its system_schema files would be merged into keyspace ${taken[0]?.name}, which exists already`,
    );
  }
  if (nodes.some(({ hostId }) => backup.nodes.some((node) => node.hostId === hostId))) {
    throw refuse(
      `this is the cluster that was backed up, where the dropping of a keyspace would win over its older system_schema files; restore into a new cluster, or ${byHand}`,
    );
  }
  omit(
    'the schema takes effect only after a rolling restart: restart every node, one at a time, before restoring tables',
  );
  return tables;
}
