import type { SchemaRow } from '../../../../common/backup-format/schema-file.ts';
import type { TableName } from '../../../../common/tables/table-name.ts';
import type { Ownership } from '../../../cluster/own-tables.ts';
import { problemOf, Schema, type SchemaObject } from '../../../schema/schema.ts';

/** The users' tables for which a restore would find no statement in this schema. */
export function tablesWithoutStatement<Table extends TableName & Ownership>(
  rows: readonly SchemaRow[],
  tables: readonly Table[],
): Table[] {
  const schema = Schema.parse(rows.map((row) => row.cql_stmt));
  return tables.filter((table) => {
    const definition = schema.table(table);
    return !table.internal && (!definition || !replays(definition));
  });
}

/** A key column that was renamed to the name of a dropped column is described as that column. */
function replays(table: SchemaObject): boolean {
  const [{ partitionKey, clusteringKey }, ...changes] = table.statements;
  const key = [...partitionKey, ...clusteringKey];
  return (
    problemOf(table) === undefined &&
    key.length > 0 &&
    !changes.some(({ drop }) => drop && key.includes(drop.column))
  );
}
