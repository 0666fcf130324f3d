import type { SchemaRow } from '../../../common/backup-format/schema-file.ts';
import { failed } from '../../../common/errors.ts';
import { SCRATCH_KEYSPACE } from '../../../common/tables/scratch-keyspace.ts';
import { awaitSchema } from '../../../openapi/node-api/node.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import { Schema } from '../schema.ts';
import { completeDescription } from './complete-description.ts';

export async function describeSchema(
  cluster: ClusterConnection,
  signal?: AbortSignal,
): Promise<SchemaRow[]> {
  const session = await cluster.cql();
  // The answer comes from this one node's copy of the schema.
  await session.node.agent.call(awaitSchema, {}, { signal });
  const rows = await session.query<Record<string, string | null>>('DESCRIBE SCHEMA WITH INTERNALS');
  const described = rows
    .filter((row) => !SCRATCH_KEYSPACE.test(row.keyspace_name ?? ''))
    .map((row) => {
      if (!row.create_statement)
        throw failed(`DESCRIBE gave no statement for ${row.type} ${row.name}`);
      return {
        keyspace: row.keyspace_name ?? '',
        type: row.type ?? '',
        name: row.name ?? '',
        cql_stmt: row.create_statement,
      };
    });
  return completeDescription(session, described, signal);
}

export async function readLiveSchema(cluster: ClusterConnection): Promise<Schema> {
  return Schema.parse((await describeSchema(cluster)).map((row) => row.cql_stmt));
}
