import { quoteIdentifier, quoteTable } from '../../../../common/tables/table-name.ts';
import type { ClusterConnection } from '../../../cluster/cluster-connection.ts';
import {
  connectAlternator,
  createAlternatorTable,
  definitionOf,
  storageOf,
  type PlannedAlternatorTable,
} from '../../../schema/live/alternator-tables.ts';
import { changeSchema } from '../../../schema/live/change-schema.ts';
import {
  createAlternatorIndex,
  dropAlternatorIndex,
  indexesOf,
  isVectorIndex,
} from '../changes/alternator-indexes.ts';

/** Creates the table, and gives it the columns of its files that this release no longer makes. */
export async function createPlannedAlternatorTable(
  cluster: ClusterConnection,
  table: PlannedAlternatorTable,
): Promise<void> {
  await createAlternatorTable(await connectAlternator(cluster), table);
  if (table.columns.length === 0) return;

  const definition = definitionOf(table);
  const storage = storageOf(definition.TableName);
  const present = await (
    await cluster.cql()
  ).query<{ column_name: string }>(
    'SELECT column_name FROM system_schema.columns WHERE keyspace_name = ? AND table_name = ?',
    [storage.keyspace, storage.table],
  );
  const missing = table.columns.filter(({ name }) =>
    present.every(({ column_name }) => column_name !== name),
  );
  if (missing.length === 0) return;

  // A global index reads a column only if that was there before it.
  const indexes = indexesOf(storage.keyspace, definition).filter((index) => !isVectorIndex(index));
  for (const index of indexes) await dropAlternatorIndex(cluster, index);
  for (const { name, type } of missing) {
    await changeSchema(
      cluster,
      `ALTER TABLE ${quoteTable(storage)} ADD ${quoteIdentifier(name)} ${type}`,
    );
  }
  for (const index of indexes) await createAlternatorIndex(cluster, index);
}
