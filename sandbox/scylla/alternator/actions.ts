import { checkViewKeyspace, type ViewKeyspace } from '../cql/rack-rules.ts';
import type {
  AlternatorTable,
  AttributeDefinition,
  KeyElement,
  SecondaryIndex,
  TableDefinition,
  VectorIndex,
} from '../model/alternator-table.ts';
import type { Column, Table } from '../model/schema.ts';
import {
  addKeyspace,
  addPaxosTable,
  addTable,
  announce,
  dropKeyspace,
  dropTable,
  viewKey,
} from '../schema/catalog.ts';
import { NO_QUORUM, type ClusterState } from '../state.ts';
import { AlternatorError, notFound, validation } from './errors.ts';
import { initialTabletsOf, TTL_TAG, visibleTags, withTags, type Tag } from './tags.ts';

/** The members that any of the actions reads. */
export interface Input extends Partial<TableDefinition> {
  BillingMode?: string;
  Tags?: Tag[];
  ConditionExpression?: string;
  ResourceArn?: string;
  Limit?: number;
  ExclusiveStartTableName?: string;
  TimeToLiveSpecification?: { Enabled: boolean; AttributeName: string };
  GlobalSecondaryIndexUpdates?: { Create?: SecondaryIndex; Delete?: { IndexName: string } }[];
  VectorIndexUpdates?: { Create?: VectorIndex; Delete?: { IndexName: string } }[];
}

type Found = Table & { alternator: AlternatorTable };

const TYPES: Record<string, string> = { S: 'text', N: 'decimal', B: 'blob' };
const ATTRIBUTES: Column = { name: ':attrs', type: 'map<text, blob>', kind: 'regular' };

/** The actions that manage tables. Items are not simulated. */
export const ACTIONS: Record<string, (state: ClusterState, input: Input) => object> = {
  CreateTable: (state, input) => ({ TableDescription: describe(createTable(state, input)) }),

  DescribeTable: (state, { TableName }) => ({ Table: describe(find(state, TableName)) }),

  DeleteTable(state, { TableName }) {
    const table = find(state, TableName);
    changeSchema(state, 'DROPPED', table.keyspace.name, () => dropKeyspace(state, table.keyspace));
    return { TableDescription: { ...describe(table), TableStatus: 'DELETING' } };
  },

  ListTables(state, { Limit = 100, ExclusiveStartTableName: after = '' }) {
    const listsPaxos = !state.release.has('2026.2.2');
    const names = state.tables
      .filter(
        ({ alternator, kind, base }) =>
          alternator ?? (listsPaxos && kind === 'paxos' && base?.alternator),
      )
      .flatMap(({ name }) => (name > after ? name : []));
    const TableNames = names.sort().slice(0, Limit);
    return {
      TableNames,
      LastEvaluatedTableName: names.length > Limit ? TableNames.at(-1) : undefined,
    };
  },

  // The item is not kept, but a condition makes the write a lightweight transaction.
  PutItem(state, { TableName, ConditionExpression }) {
    const table = find(state, TableName);
    if (ConditionExpression !== undefined) addPaxosTable(state, table);
    return {};
  },

  UpdateTable(state, input) {
    const { TableName, AttributeDefinitions = [], GlobalSecondaryIndexUpdates: updates } = input;
    const table = find(state, TableName);
    if (input.VectorIndexUpdates && state.release.has('2026.2')) {
      changeSchema(state, 'UPDATED', table.keyspace.name, () => updateVectorIndex(table, input));
      return { TableDescription: describe(table) };
    }
    const [update, ...more] = updates ?? [];
    if (!update || more.length > 0) throw validation('exactly one index update is required');
    if (!state.release.has('2025.1')) throw validation('GlobalSecondaryIndexUpdates not supported');
    changeSchema(state, 'UPDATED', table.keyspace.name, () => {
      if (update.Create) createGlobalIndex(state, table, update.Create, AttributeDefinitions);
      else deleteGlobalIndex(state, table, update.Delete?.IndexName);
    });
    return { TableDescription: describe(table) };
  },

  ListTagsOfResource: (state, input) => ({
    Tags: visibleTags(findByArn(state, input).tags, state.release),
  }),

  TagResource(state, input) {
    const table = findByArn(state, input);
    table.tags = withTags(table.tags, input.Tags ?? [], state.release);
    return {};
  },

  DescribeTimeToLive(state, { TableName }) {
    const AttributeName = find(state, TableName).alternator.tags.get(TTL_TAG);
    const TimeToLiveStatus = AttributeName ? 'ENABLED' : 'DISABLED';
    return { TimeToLiveDescription: { TimeToLiveStatus, AttributeName } };
  },

  UpdateTimeToLive(state, { TableName, TimeToLiveSpecification: ttl }) {
    const { tags } = find(state, TableName).alternator;
    if (!ttl?.AttributeName) throw validation('UpdateTimeToLive requires an AttributeName');
    if (ttl.Enabled === tags.has(TTL_TAG)) {
      throw validation(`TTL is already ${ttl.Enabled ? 'enabled' : 'disabled'}`);
    }
    if (ttl.Enabled) tags.set(TTL_TAG, ttl.AttributeName);
    else tags.delete(TTL_TAG);
    return { TimeToLiveSpecification: ttl };
  },
};

function find(state: ClusterState, name = ''): Found {
  const table = state.findTable(`alternator_${name}`, name);
  if (table?.alternator) return table as Found;
  checkName(name);
  throw notFound(`Table: ${name} not found`);
}

function checkName(name: string): void {
  if (!/^[\w.-]{3,192}$/.test(name)) throw validation(`TableName '${name}' is not valid`);
}

function findByArn(state: ClusterState, { ResourceArn }: Input): AlternatorTable {
  return find(state, ResourceArn?.split('/').at(-1)).alternator;
}

function describe({ id, name, keyspace, alternator }: Found): object {
  const { definition, billingMode, createdAt } = alternator;
  const globalIndexes = definition.GlobalSecondaryIndexes ?? [];
  return {
    ProvisionedThroughput: { ReadCapacityUnits: 0, WriteCapacityUnits: 0 },
    ...definition,
    GlobalSecondaryIndexes:
      globalIndexes.length > 0
        ? globalIndexes.map((index) => {
            const built = keyspace.tables.get(`${name}:${index.IndexName}`)?.view?.built;
            return { ...index, IndexStatus: built ? 'ACTIVE' : 'CREATING' };
          })
        : undefined,
    TableId: id,
    TableArn: `arn:scylla:alternator:${keyspace.name}:scylla:table/${name}`,
    TableStatus: 'ACTIVE',
    CreationDateTime: createdAt,
    BillingModeSummary: { BillingMode: billingMode },
  };
}

function changeSchema<Result>(
  state: ClusterState,
  change: 'CREATED' | 'UPDATED' | 'DROPPED',
  keyspace: string,
  apply: () => Result,
): Result {
  if (state.lacksQuorum) throw new AlternatorError('InternalServerError', NO_QUORUM, 500);
  const result = apply();
  announce(state, { change, target: 'KEYSPACE', keyspace });
  return result;
}

function keyColumns(key: KeyElement[], attributes: AttributeDefinition[]): Column[] {
  if (!/^HASH(,RANGE)?$/.test(key.map(({ KeyType }) => KeyType).join())) {
    throw validation('KeySchema must be a HASH key, with or without a RANGE key');
  }
  return key.map(({ AttributeName: name, KeyType }) => {
    const type = TYPES[attributes.find((each) => each.AttributeName === name)?.AttributeType ?? ''];
    if (!type) throw validation(`KeySchema key '${name}' missing in AttributeDefinitions`);
    return { name, type, kind: KeyType === 'HASH' ? 'partition_key' : 'clustering' };
  });
}

function createTable(state: ClusterState, input: Input): Found {
  const { release } = state;
  const { BillingMode: billingMode = 'PROVISIONED', Tags = [], ...given } = input;
  const { TableName: name = '', KeySchema = [], AttributeDefinitions = [] } = given;
  const definition = { ...given, TableName: name, KeySchema, AttributeDefinitions };
  checkName(name);
  if (!release.has('2026.2')) delete definition.VectorIndexes;
  if ((billingMode === 'PROVISIONED') !== (given.ProvisionedThroughput !== undefined)) {
    throw validation('ProvisionedThroughput goes with BillingMode PROVISIONED, and only with it');
  }
  const indexes = [
    ...(given.GlobalSecondaryIndexes ?? []).map((index) => ({ index, separator: ':' })),
    ...(given.LocalSecondaryIndexes ?? []).map((index) => ({ index, separator: '!:' })),
  ];
  const columns = [...keyColumns(KeySchema, AttributeDefinitions), ATTRIBUTES];
  for (const { index, separator } of indexes) {
    // Later releases leave an index's key in the map of attributes.
    const hasColumns = !release.has(separator === ':' ? '2025.1' : '2025.4');
    for (const column of keyColumns(index.KeySchema, AttributeDefinitions)) {
      const isNew = columns.every((other) => other.name !== column.name);
      if (hasColumns && isNew) columns.push({ ...column, kind: 'regular' });
    }
  }
  const tags = withTags(new Map(), Tags, release);
  const initialTablets = initialTabletsOf(tags, release);
  const hasStream = given.StreamSpecification?.StreamEnabled;
  if (hasStream && initialTablets !== undefined && !release.has('2026.2')) {
    throw validation('Streams not yet supported on a table using tablets (issue #23838)');
  }
  const keyspaceName = `alternator_${name}`;
  if (state.keyspaces.has(keyspaceName)) {
    throw new AlternatorError('ResourceInUseException', `Table ${name} already exists`);
  }

  const copies = state.nodes.length >= 3 ? '3' : '1';
  const factors = Object.fromEntries(state.datacenters.map((dc) => [dc, copies]));
  const replication = { strategy: 'NetworkTopologyStrategy', factors } as const;
  if (indexes.length > 0) checkIndexes(state, { name: keyspaceName, replication, initialTablets });

  return changeSchema(state, 'CREATED', keyspaceName, () => {
    const keyspace = addKeyspace(state, { name: keyspaceName, replication, initialTablets });
    const options = hasStream ? { cdc: { enabled: 'true' } } : undefined;
    const table = Object.assign(addTable(state, keyspace, { name, columns, options }), {
      alternator: { definition, billingMode, tags, createdAt: Math.floor(Date.now() / 1000) },
    });
    for (const { index, separator } of indexes) addIndexView(state, table, index, separator);
    return table;
  });
}

function checkIndexes(state: ClusterState, keyspace: ViewKeyspace): void {
  try {
    if (state.release.has('2025.4')) checkViewKeyspace(state, keyspace);
  } catch (error) {
    throw validation(`Secondary indexes cannot be made on these tablets: ${String(error)}`);
  }
}

function addIndexView(
  state: ClusterState,
  base: Found,
  index: SecondaryIndex,
  separator: string,
): void {
  const key = keyColumns(index.KeySchema, base.alternator.definition.AttributeDefinitions);
  const where = key.map(({ name }) => `"${name}" IS NOT NULL`).join(' AND ');
  addTable(state, base.keyspace, {
    name: base.name + separator + index.IndexName,
    kind: 'view',
    base,
    columns: [...viewKey(base, key.slice(0, 1), key.slice(1)), ATTRIBUTES],
    view: { allColumns: true, where, built: false },
  });
}

function createGlobalIndex(
  state: ClusterState,
  table: Found,
  index: SecondaryIndex,
  attributes: AttributeDefinition[],
): void {
  const { definition } = table.alternator;
  if (table.keyspace.tables.has(`${table.name}:${index.IndexName}`)) {
    throw validation(`GSI ${index.IndexName} already exists in table ${table.name}`);
  }
  checkIndexes(state, table.keyspace);
  keyColumns(index.KeySchema, attributes);
  const all = [...definition.AttributeDefinitions, ...attributes];
  definition.AttributeDefinitions = [
    ...new Map(all.map((each) => [each.AttributeName, each])).values(),
  ];
  definition.GlobalSecondaryIndexes = [...(definition.GlobalSecondaryIndexes ?? []), index];
  addIndexView(state, table, index, ':');
}

function deleteGlobalIndex(state: ClusterState, table: Found, name = ''): void {
  const view = table.keyspace.tables.get(`${table.name}:${name}`);
  if (!view) throw notFound(`No GSI ${name} in table ${table.name}`);
  const { definition } = table.alternator;
  const others = definition.GlobalSecondaryIndexes?.filter(({ IndexName }) => IndexName !== name);
  definition.GlobalSecondaryIndexes = others;
  dropTable(state, view);
}

// The index itself is built by a service outside the node.
function updateVectorIndex({ name, alternator: { definition } }: Found, input: Input): void {
  const [{ Create, Delete } = {}] = input.VectorIndexUpdates ?? [];
  const all = definition.VectorIndexes ?? [];
  const indexName = (Create ?? Delete)?.IndexName;
  const others = all.filter(({ IndexName }) => IndexName !== indexName);
  const exists = others.length < all.length;
  if (Create && exists)
    throw validation(`Vector index ${indexName} already exists in table ${name}`);
  if (!Create && !exists) throw notFound(`No vector index ${indexName} in table ${name}`);
  const now = Create ? [...others, Create] : others;
  definition.VectorIndexes = now.length > 0 ? now : undefined;
}
