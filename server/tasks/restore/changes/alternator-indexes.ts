import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { AlternatorRefusal } from '../../../cluster/alternator-client.ts';
import type { ClusterConnection } from '../../../cluster/cluster-connection.ts';
import { CqlRefusal } from '../../../cluster/cql-session.ts';
import {
  connectAlternator,
  describeAlternatorTable,
  type AlternatorDefinition,
} from '../../../schema/live/alternator-tables.ts';
import { acceptsNewIndexes } from '../../../schema/live/tablet-indexes.ts';

/** A global secondary index or a vector index. */
export interface AlternatorIndex {
  keyspace: string;
  /** `table:index`. */
  name: string;
  baseTable: string;
  /** The JSON of an `UpdateTable` request. */
  create: string;
}

type Typed = AlternatorIndex & { type: 'alternator_index' };

/**
 * Those that can be dropped for a load and come back as they were. The load keeps the others up to
 * date: a local index can only be made with its table, and deleting a global one revokes its grants.
 */
export async function readAlternatorIndexes(
  cluster: ClusterConnection,
  tables: readonly TableName[],
): Promise<Typed[]> {
  const indexes: Typed[] = [];
  for (const { keyspace, table } of tables) {
    const definition = await describeAlternatorTable(await connectAlternator(cluster), table);
    const own = definition ? indexesOf(keyspace, definition) : [];
    if (own.length === 0) continue;
    const canReturn = await acceptsNewIndexes(await cluster.readTopology(), { keyspace, table });
    indexes.push(...own.filter((index) => canReturn || isVectorIndex(index)));
  }
  if (indexes.length === 0) return [];
  const mayHaveGrants = await readGranted(cluster);
  return indexes.filter(
    (index) =>
      isVectorIndex(index) || !mayHaveGrants({ keyspace: index.keyspace, table: index.name }),
  );
}

export function indexesOf(keyspace: string, definition: AlternatorDefinition): Typed[] {
  const { TableName, GlobalSecondaryIndexes = [], VectorIndexes = [] } = definition;
  const named = (indexName: string, request: object): Typed => ({
    type: 'alternator_index',
    keyspace,
    name: `${TableName}:${indexName}`,
    baseTable: TableName,
    create: JSON.stringify({ TableName, ...request }),
  });
  return [
    ...GlobalSecondaryIndexes.map((index) =>
      named(index.IndexName, {
        AttributeDefinitions: definition.AttributeDefinitions.filter(({ AttributeName }) =>
          index.KeySchema.some((key) => key.AttributeName === AttributeName),
        ),
        GlobalSecondaryIndexUpdates: [{ Create: index }],
      }),
    ),
    ...VectorIndexes.map((index) =>
      named(index.IndexName, { VectorIndexUpdates: [{ Create: index }] }),
    ),
  ];
}

/** It follows the table's change log, which a load passes by, so only a new one has the rows. */
export function isVectorIndex({ create }: Pick<AlternatorIndex, 'create'>): boolean {
  return create.includes('"VectorIndexUpdates":');
}

export async function dropAlternatorIndex(
  cluster: ClusterConnection,
  index: AlternatorIndex,
): Promise<void> {
  const alternator = await connectAlternator(cluster);
  const IndexName = index.name.slice(index.baseTable.length + 1);
  const updates = isVectorIndex(index) ? 'VectorIndexUpdates' : 'GlobalSecondaryIndexUpdates';
  try {
    await alternator('UpdateTable', {
      TableName: index.baseTable,
      [updates]: [{ Delete: { IndexName } }],
    });
  } catch (error) {
    // It is gone already, or the release cannot remove one; the load then keeps it up to date.
    const harmless = ['ResourceNotFoundException', 'ValidationException'];
    if (!(error instanceof AlternatorRefusal && harmless.includes(error.type))) throw error;
  }
}

export async function createAlternatorIndex(
  cluster: ClusterConnection,
  { keyspace, name, baseTable, create }: AlternatorIndex,
): Promise<void> {
  const alternator = await connectAlternator(cluster);
  const table = await describeAlternatorTable(alternator, baseTable);
  if (!table || indexesOf(keyspace, table).some((index) => index.name === name)) return;
  await alternator('UpdateTable', JSON.parse(create) as object);
}

async function readGranted(cluster: ClusterConnection): Promise<(view: TableName) => boolean> {
  if (!cluster.settings.secrets.cql) return () => false;
  try {
    const rows = await (await cluster.cql()).query<{ resource: string }>('LIST ALL PERMISSIONS');
    const resources = new Set(rows.map(({ resource }) => resource.replaceAll('"', '')));
    return (view) => resources.has(`<table ${formatTable(view)}>`);
  } catch (error) {
    if (/AllowAllAuthorizer/.test(String(error))) return () => false;
    // The role may not see the grants of others.
    if (error instanceof CqlRefusal) return () => true;
    throw error;
  }
}
