import { z } from 'zod';
import type { AlternatorTableSchema } from '../../../common/backup-format/schema-file.ts';
import { invalid } from '../../../common/errors.ts';
import type { TableName } from '../../../common/tables/table-name.ts';
import {
  alternatorClient,
  AlternatorRefusal,
  type AlternatorClient,
} from '../../cluster/alternator-client.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';

// These keep only what `CreateTable` takes of a description, in which unset members may be null or "".
const unsetAsAbsent = <Shape extends z.ZodType>(shape: Shape) =>
  z.preprocess(
    (value) => (!value || (Array.isArray(value) && value.length === 0) ? undefined : value),
    shape.optional(),
  );
const keySchema = z.array(z.object({ AttributeName: z.string(), KeyType: z.string() }));
const indexes = z.array(
  z.object({
    IndexName: z.string(),
    KeySchema: keySchema,
    Projection: unsetAsAbsent(
      z.object({
        ProjectionType: unsetAsAbsent(z.string()),
        NonKeyAttributes: unsetAsAbsent(z.array(z.string())),
      }),
    ).transform((projection) => ({
      ...projection,
      ProjectionType: projection?.ProjectionType ?? 'ALL',
    })),
  }),
);
const tableDefinition = z.object({
  TableName: z.string(),
  KeySchema: keySchema,
  AttributeDefinitions: z.array(z.object({ AttributeName: z.string(), AttributeType: z.string() })),
  GlobalSecondaryIndexes: unsetAsAbsent(indexes),
  LocalSecondaryIndexes: unsetAsAbsent(indexes),
  VectorIndexes: unsetAsAbsent(
    z.array(
      z.object({
        IndexName: z.string(),
        VectorAttribute: z.object({ AttributeName: z.string(), Dimensions: z.number() }),
        Projection: unsetAsAbsent(z.object({ ProjectionType: z.string() })),
        SimilarityFunction: unsetAsAbsent(z.string()),
      }),
    ),
  ),
  StreamSpecification: unsetAsAbsent(
    z.object({ StreamEnabled: z.boolean().nullish(), StreamViewType: unsetAsAbsent(z.string()) }),
  ).transform((stream) => (stream?.StreamEnabled ? stream : undefined)),
});
const capacity = z.object({
  ReadCapacityUnits: z.number().positive(),
  WriteCapacityUnits: z.number().positive(),
});
export type AlternatorDefinition = z.output<typeof tableDefinition>;

/** A saved table, made fit for the cluster that it is created in. */
export interface PlannedAlternatorTable extends AlternatorTableSchema {
  /** Attributes that its files hold in columns of their own, each with its CQL type. */
  columns: { name: string; type: string }[];
}

/** Where Alternator keeps a table's rows. */
export function storageOf(tableName: string): TableName {
  return { keyspace: `alternator_${tableName}`, table: tableName };
}

export function definitionOf({ describe }: AlternatorTableSchema): AlternatorDefinition {
  return tableDefinition.parse(describe);
}

export async function connectAlternator(cluster: ClusterConnection): Promise<AlternatorClient> {
  // The node of the CQL session, so that each sees the other's changes.
  const client = alternatorClient((await cluster.cql()).node, cluster.settings);
  if (!client) {
    throw invalid(
      "the cluster does not serve Alternator; turn it on, or leave its tables out with --keyspace '*,!alternator_*'",
    );
  }
  return async (action, ...rest) => {
    if (!/^(Describe|List)/.test(action)) await cluster.mandate?.confirm();
    return client(action, ...rest);
  };
}

export async function describeAlternatorTable(
  alternator: AlternatorClient,
  TableName: string,
): Promise<AlternatorDefinition | undefined> {
  try {
    const { Table } = await alternator<{ Table: unknown }>('DescribeTable', { TableName });
    return tableDefinition.parse(Table);
  } catch (error) {
    if (error instanceof AlternatorRefusal && error.type === 'ResourceNotFoundException')
      return undefined;
    throw error;
  }
}

/** Creates the table with its indexes, tags, stream and time to live. */
export async function createAlternatorTable(
  alternator: AlternatorClient,
  saved: AlternatorTableSchema,
): Promise<void> {
  const definition = definitionOf(saved);
  const provisioned = capacity.safeParse(saved.describe.ProvisionedThroughput).data;
  await alternator('CreateTable', {
    ...definition,
    BillingMode: provisioned ? 'PROVISIONED' : 'PAY_PER_REQUEST',
    ProvisionedThroughput: provisioned,
    Tags: saved.tags?.length ? saved.tags : undefined,
  });
  if (saved.ttl?.TimeToLiveStatus !== 'ENABLED') return;
  await alternator('UpdateTimeToLive', {
    TableName: definition.TableName,
    TimeToLiveSpecification: { Enabled: true, AttributeName: saved.ttl.AttributeName },
  });
}
