import { invalid } from '../../../../common/errors.ts';
import type { TableName } from '../../../../common/tables/table-name.ts';
import type { ClusterConnection } from '../../../cluster/cluster-connection.ts';
import { CqlRefusal } from '../../../cluster/cql-session.ts';
import type { ChangeKind } from '../../../cluster/journal.ts';
import { Cursor } from '../../../schema/cql/cursor.ts';
import { changeSchema } from '../../../schema/live/change-schema.ts';
import { readLiveSchema } from '../../../schema/live/definitions.ts';
import { withoutId } from '../../../schema/move-object.ts';
import {
  dropStatement,
  problemOf,
  type Schema,
  type SchemaObject,
} from '../../../schema/schema.ts';
import { createAlternatorIndex, dropAlternatorIndex } from './alternator-indexes.ts';
import { readIndexOptions, setIndexOptions, type IndexOptions } from './index-options.ts';

/** A materialized view, an index, or a global secondary index of Alternator. */
export interface View {
  type: 'view' | 'index' | 'alternator_index';
  keyspace: string;
  name: string;
  baseTable: string;
  /** A CQL statement, or the JSON of an `UpdateTable` request. */
  create: string;
  /** For an index whose statement has no options. */
  options?: IndexOptions;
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
      if (!view.options) return;
      const current = await readIndexOptions(cluster, viewBehind(view));
      if (current) await setIndexOptions(cluster, viewBehind(view), view.options, current);
    } catch (error) {
      if (!(error instanceof CqlRefusal)) throw error;
      // Somebody may have dropped its table, or put it back in their own way.
      const live = await readLiveSchema(cluster);
      if (!live.table(baseOf(view)) || live.find(view.type, view.keyspace, view.name)) return;
      // A retry would be refused alike, and keep a rollback waiting for over an hour.
      throw invalid(
        `${error.message}; remove the cause, or create it by CQL under the same name, then use "sctool start". It was: ${view.create.replace(/\s+/g, ' ')}`,
        error,
      );
    }
  },
};

/**
 * The record from which a view that exists comes back as it is. Rejects with a `CqlRefusal` if the
 * node would not make it again: nodes check all of a statement before they find that its view
 * exists, so the statements are tried while they change nothing.
 */
export async function rehearseReturn(cluster: ClusterConnection, view: View): Promise<View> {
  if (view.type === 'alternator_index') return view;
  await changeSchema(cluster, view.create);
  if (view.type === 'view' || new Cursor(view.create).skipPast('with')) return view;
  const options = await readIndexOptions(cluster, viewBehind(view));
  if (!options) return view;
  await setIndexOptions(cluster, viewBehind(view), options);
  return { ...view, options };
}

function viewBehind({ keyspace, name }: View): TableName {
  return { keyspace, table: `${name}_index` };
}

export function baseOf({ keyspace, baseTable }: View): TableName {
  return { keyspace, table: baseTable };
}

/** An index and a view may have the same name. */
export function subjectOf({ type, keyspace, name }: View): string {
  return `${keyspace}.${name}/${type}`;
}

/** The views of these tables, as `schema` has them. One that cannot be read is left in place. */
export function viewsIn(schema: Schema, tables: readonly TableName[]): View[] {
  return tables.flatMap((table) =>
    schema
      .derivedFrom(table)
      .filter((object) => problemOf(object) === undefined)
      .map((object) => ({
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
