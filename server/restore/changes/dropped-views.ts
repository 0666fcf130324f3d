import { formatTable, type TableName } from '../../../common/table-name.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import { CqlRefusal } from '../../cluster/cql-session.ts';
import type { ChangeKind } from '../../cluster/journal.ts';
import { readTableSettings } from '../../cluster/table-settings.ts';
import { Cursor } from '../cql/cursor.ts';
import { isAlternatorTable } from '../schema/alternator-tables.ts';
import { changeSchema } from '../schema/live-schema.ts';
import { withoutId } from '../schema/move-object.ts';
import type { Schema, SchemaObject } from '../schema/schema.ts';
import { createAlternatorIndex, dropAlternatorIndex } from './alternator-indexes.ts';
import { dropStatement } from './created-schema.ts';

/** A materialized view, an index, or a global secondary index of Alternator. */
export interface View {
  type: 'view' | 'index' | 'alternator_index';
  keyspace: string;
  name: string;
  baseTable: string;
  /** A CQL statement, or the JSON of an `UpdateTable` request. */
  create: string;
}

export const droppedView: ChangeKind<View> = {
  name: 'restore_dropped_view',
  describe: (view) =>
    `${view.type === 'view' ? 'view' : 'index'} ${view.keyspace}.${view.name} is dropped`,
  outlivesRun: () => true,
  undoStatements: (view) => (view.type === 'alternator_index' ? [] : [`${view.create};`]),
  async undo(view, cluster) {
    if (view.type === 'alternator_index') return createAlternatorIndex(cluster, view);
    try {
      await changeSchema(cluster, view.create);
    } catch (error) {
      if (!(error instanceof CqlRefusal)) throw error;
      if ((await readTableSettings(await cluster.cql())).has(formatTable(baseOf(view))))
        throw error;
    }
  },
};

export function baseOf({ keyspace, baseTable }: View): TableName {
  return { keyspace, table: baseTable };
}

/** An index and a view may have the same name. */
export function subjectOf({ type, keyspace, name }: View): string {
  return `${keyspace}.${name}/${type}`;
}

/** The views of these tables, as `schema` has them. */
export function viewsIn(schema: Schema, tables: readonly TableName[]): View[] {
  return tables
    .filter((table) => !isAlternatorTable(table))
    .flatMap((table) =>
      schema.derivedFrom(table).map((object) => ({
        type: object.kind === 'index' ? 'index' : 'view',
        keyspace: object.keyspace,
        name: object.name,
        baseTable: table.table,
        create: repeatableCreate(object),
      })),
    );
}

export function dropView(cluster: ClusterConnection, view: View): Promise<void> {
  return view.type === 'alternator_index'
    ? dropAlternatorIndex(cluster, view)
    : changeSchema(cluster, dropStatement({ ...view, kind: view.type }));
}

/** Without its ID, under which a node's commit log may still hold rows of the dropped view. */
function repeatableCreate(object: SchemaObject): string {
  const [{ cql, subject }] = withoutId(object).statements;
  if (new Cursor(cql.slice(0, subject.start)).skipPast('if', 'not', 'exists')) return cql;
  return `${cql.slice(0, subject.start)}IF NOT EXISTS ${cql.slice(subject.start)}`;
}
