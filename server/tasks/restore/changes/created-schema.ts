import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import type { ClusterConnection } from '../../../cluster/cluster-connection.ts';
import type { ChangeKind } from '../../../cluster/journal.ts';
import { requireLive, type LiveNode } from '../../../cluster/topology.ts';
import {
  connectAlternator,
  describeAlternatorTable,
  storageOf,
} from '../../../schema/live/alternator-tables.ts';
import { changeSchema } from '../../../schema/live/change-schema.ts';
import { readLiveSchema } from '../../../schema/live/definitions.ts';
import { tablesWithData } from '../../../schema/live/table-sizes.ts';
import {
  describeObject,
  dropStatement,
  type ObjectName,
  type Schema,
} from '../../../schema/schema.ts';
import { defineCollection, type Store } from '../../../store/store.ts';

export interface CreatedObject extends ObjectName {
  /** The argument types of a function or aggregate. */
  signature: string;
}

/** All that a schema restore sets out to create. None of it existed before. */
export interface CreatedSchema {
  objects: CreatedObject[];
  alternatorTables: string[];
}

/**
 * By cluster and task ID: the whole schema that an unfinished restore has made. It is no checkpoint,
 * since a run from scratch must still know the tables for its own.
 */
export const finishedSchemas = defineCollection<
  CreatedSchema & {
    /** Its tables are still to be filled, and no change in the journal shows that yet. */
    awaitsData?: boolean;
  }
>('restore_schemas');

export async function stopAwaitingData(
  store: Store,
  clusterId: string,
  taskId: string,
): Promise<void> {
  const created = await store.get(finishedSchemas, clusterId, taskId);
  if (!created?.awaitsData) return;
  await store.put(finishedSchemas, clusterId, taskId, { ...created, awaitsData: false });
}

export function tablesOf({ objects, alternatorTables }: CreatedSchema): TableName[] {
  const tables = objects.filter(({ kind }) => kind === 'table');
  return [
    ...tables.map(({ keyspace, name }) => ({ keyspace, table: name })),
    ...alternatorTables.map(storageOf),
  ];
}

export const createdSchema: ChangeKind<CreatedSchema> = {
  name: 'restore_created_schema',
  describe({ objects, alternatorTables }) {
    const keyspaces = [...objects, ...alternatorTables.map(storageOf)].map(
      ({ keyspace }) => keyspace,
    );
    return `the schema of ${[...new Set(keyspaces)].join(', ')} is partly restored`;
  },
  async undo({ objects, alternatorTables }, cluster) {
    // A node that is down may hold the only rows of a table.
    const nodes = requireLive((await cluster.readTopology()).nodes);
    await dropObjects(cluster, nodes, objects);
    for (const TableName of alternatorTables) {
      const alternator = await connectAlternator(cluster);
      if (!(await describeAlternatorTable(alternator, TableName))) continue;
      const inUse = await tablesWithData(cluster, nodes, [storageOf(TableName)]);
      if (inUse.length === 0) await alternator('DeleteTable', { TableName });
    }
  },
};

export function existingIn(live: Schema, objects: readonly CreatedObject[]): CreatedObject[] {
  return objects.filter(({ kind, keyspace, name }) => live.find(kind, keyspace, name));
}

/** Spares a table that holds data, and whatever it or somebody else's objects need. */
async function dropObjects(
  cluster: ClusterConnection,
  nodes: LiveNode[],
  created: CreatedObject[],
): Promise<void> {
  const live = await readLiveSchema(cluster);
  const existing = existingIn(live, created);
  const tables = existing
    .filter(({ kind }) => kind === 'table')
    .map(({ keyspace, name }): TableName => ({ keyspace, table: name }));
  const inUse = new Set((await tablesWithData(cluster, nodes, tables)).map(formatTable));
  const ours = new Set(existing.map(describeObject));
  const staying = live.objects.filter(
    (object) =>
      !ours.has(describeObject(object)) ||
      inUse.has(formatTable({ keyspace: object.keyspace, table: object.baseTable ?? object.name })),
  );
  const needed = new Set(
    staying
      .flatMap((object): ObjectName[] => [
        object,
        ...live.typesOf(object),
        ...live.masksOf(object),
        { kind: 'keyspace', keyspace: object.keyspace, name: object.keyspace },
        { kind: 'table', keyspace: object.keyspace, name: object.baseTable ?? '' },
      ])
      .map(describeObject),
  );
  const doomed = existing.filter((object) => !needed.has(describeObject(object)));
  const wholeKeyspaces = new Set(
    doomed.filter(({ kind }) => kind === 'keyspace').map(({ name }) => name),
  );
  for (const object of doomed.reverse()) {
    if (object.kind !== 'keyspace' && wholeKeyspaces.has(object.keyspace)) continue;
    await changeSchema(cluster, dropStatement(object) + object.signature);
  }
}
