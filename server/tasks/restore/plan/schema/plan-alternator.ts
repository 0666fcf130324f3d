import type { AlternatorTableSchema } from '../../../../../common/backup-format/schema-file.ts';
import { invalid } from '../../../../../common/errors.ts';
import { Topology } from '../../../../cluster/topology.ts';
import { formatType } from '../../../../schema/cql/statement.ts';
import {
  definitionOf,
  storageOf,
  type AlternatorDefinition,
  type PlannedAlternatorTable,
} from '../../../../schema/live/alternator-tables.ts';
import { whyNoTabletIndexes } from '../../../../schema/live/tablet-indexes.ts';
import type { Schema } from '../../../../schema/schema.ts';
import type { Planning } from '../restore-plan.ts';

const TABLETS_TAG = 'system:initial_tablets';
const ISOLATION_TAG = 'system:write_isolation';
const ATTRIBUTE_MAP = ':attrs';
// What Alternator gives a new table in each datacenter, unless the cluster is smaller.
const REPLICAS = 3;

/** Fits a saved table to the cluster's release, and refuses one whose rows it could not serve. */
export async function planAlternatorTable(
  planning: Planning,
  table: AlternatorTableSchema,
  saved: Schema,
): Promise<PlannedAlternatorTable> {
  const topology = new Topology(planning.nodes);
  const { TableName, VectorIndexes = [] } = definitionOf(table);
  const noVectors = topology.limitation('alternatorVectorIndexes');
  if (noVectors && VectorIndexes.length > 0) {
    const names = VectorIndexes.map(({ IndexName }) => IndexName).join(', ');
    planning.omit(`Alternator table ${TableName} is created without ${names}: ${noVectors}`);
  }
  return {
    ...table,
    describe: noVectors ? { ...table.describe, VectorIndexes: undefined } : table.describe,
    tags: await tagsFor(planning, table, topology),
    columns: columnsFor(planning, table, saved, topology),
  };
}

async function tagsFor(
  { warn }: Planning,
  table: AlternatorTableSchema,
  topology: Topology,
): Promise<AlternatorTableSchema['tags']> {
  // Older releases list their own tags too, such as the one that holds the time to live.
  const tags = (table.tags ?? []).filter(
    ({ Key }) => !Key.startsWith('system:') || Key === ISOLATION_TAG,
  );
  if (topology.limitation('alternatorTabletsTag')) return tags;
  let tablets = table.tags?.find(({ Key }) => Key === TABLETS_TAG)?.Value;
  const definition = definitionOf(table);
  const reason = await whyNoTablets(definition, topology);
  if (reason && (tablets === undefined || /^\d/.test(tablets))) {
    warn(`Alternator table ${definition.TableName} is created on vnodes: ${reason}`);
    tablets = 'none';
  }
  return tablets === undefined ? tags : [...tags, { Key: TABLETS_TAG, Value: tablets }];
}

async function whyNoTablets(
  {
    StreamSpecification,
    GlobalSecondaryIndexes,
    LocalSecondaryIndexes,
    VectorIndexes,
  }: AlternatorDefinition,
  topology: Topology,
): Promise<string | undefined> {
  const noStreams = StreamSpecification && topology.limitation('alternatorTabletStreams');
  if (noStreams) return noStreams;
  // A vector index needs tablets.
  if (VectorIndexes?.length && !topology.limitation('alternatorVectorIndexes')) return undefined;
  if (!GlobalSecondaryIndexes?.length && !LocalSecondaryIndexes?.length) return undefined;
  return whyNoTabletIndexes(topology, () => (topology.nodes.length >= REPLICAS ? REPLICAS : 1));
}

/** Older releases gave the key of each index a column, and no node loads a column that it lacks. */
function columnsFor(
  { options, warn }: Planning,
  table: AlternatorTableSchema,
  saved: Schema,
  topology: Topology,
): PlannedAlternatorTable['columns'] {
  const { TableName, KeySchema, LocalSecondaryIndexes = [] } = definitionOf(table);
  const standard = [ATTRIBUTE_MAP, ...KeySchema.map(({ AttributeName }) => AttributeName)];
  const columns = (saved.table(storageOf(TableName))?.statements[0].members ?? [])
    .filter(({ name }) => !standard.includes(name))
    .map(({ name, type }) => ({ name, type: formatType(type) }));

  const noColumns = topology.limitation('alternatorLocalIndexColumns');
  const blind = LocalSecondaryIndexes.find((index) =>
    index.KeySchema.some(({ AttributeName }) => columns.some(({ name }) => name === AttributeName)),
  );
  if (!noColumns || !blind) return columns;
  const problem = `the backup's rows do not fit a new Alternator table ${TableName}: they hold the key of its local index ${blind.IndexName} in a column, and ${noColumns}; restore it into a cluster of the release that created it and upgrade that, or leave it out with --keyspace`;
  if (options.restore_tables) throw invalid(problem);
  warn(problem);
  return [];
}
