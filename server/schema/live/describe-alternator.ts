import type { AlternatorTableSchema } from '../../../common/backup-format/schema-file.ts';
import { mapSettled } from '../../../common/concurrency.ts';
import { SECOND } from '../../../common/time/duration.ts';
import { AlternatorRefusal, type AlternatorClient } from '../../cluster/alternator-client.ts';
import type { OwnTables } from '../../cluster/own-tables.ts';

const TABLES_AT_ONCE = 8;

export async function describeAlternator(
  client: AlternatorClient,
  ownTables: OwnTables,
  signal: AbortSignal,
): Promise<AlternatorTableSchema[]> {
  const send = <Reply>(action: string, input: object): Promise<Reply> =>
    client(action, input, { signal });

  async function describeTable(TableName: string): Promise<AlternatorTableSchema> {
    const { Table } = await send<{ Table: Record<string, unknown> }>('DescribeTable', {
      TableName,
    });
    const { Tags } = await send<{ Tags: AlternatorTableSchema['tags'] }>('ListTagsOfResource', {
      ResourceArn: Table.TableArn,
    });
    const ttl = await send<{ TimeToLiveDescription: AlternatorTableSchema['ttl'] }>(
      'DescribeTimeToLive',
      {
        TableName,
      },
    ).catch(unlessRefusedAs('UnknownOperationException'));
    return { describe: withTimesAsText(Table), tags: Tags ?? [], ttl: ttl?.TimeToLiveDescription };
  }

  const names: string[] = [];
  let after: string | undefined;
  do {
    const page = await send<{ TableNames: string[]; LastEvaluatedTableName?: string }>(
      'ListTables',
      {
        ExclusiveStartTableName: after,
      },
    );
    names.push(...page.TableNames);
    after = page.LastEvaluatedTableName;
  } while (after);

  const tables = await mapSettled(
    // Some releases list the table of a table's lightweight transactions, which they cannot describe.
    ownTables
      .classify(names.map((table) => ({ keyspace: '', table })))
      .filter(({ companion }) => companion !== 'paxos')
      .map(({ table }) => table),
    (name) => describeTable(name).catch(unlessRefusedAs('ResourceNotFoundException')),
    TABLES_AT_ONCE,
  );
  return tables.flatMap((table) => table ?? []);
}

function unlessRefusedAs(type: string): (error: unknown) => undefined {
  return (error) => {
    if (!(error instanceof AlternatorRefusal && error.type === type)) throw error;
  };
}

// DynamoDB sends seconds since the epoch, which ScyllaDB Manager cannot read from a schema file.
function withTimesAsText(description: Record<string, unknown>): Record<string, unknown> {
  return JSON.parse(JSON.stringify(description), (key, value: unknown) =>
    key.endsWith('DateTime') && typeof value === 'number'
      ? new Date(value * SECOND).toISOString()
      : value,
  ) as Record<string, unknown>;
}
