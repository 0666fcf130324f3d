import { invalid } from '../../../../../common/errors.ts';
import { formatTable, type TableName } from '../../../../../common/tables/table-name.ts';
import type { TableSelection } from '../../../../../common/tables/table-selection.ts';
import { summarize } from '../../../../../common/text/summarize.ts';
import type { OwnTables } from '../../../../cluster/own-tables.ts';
import { formatType } from '../../../../schema/cql/statement.ts';
import { tokenize } from '../../../../schema/cql/tokens.ts';
import { moveObject, type Move } from '../../../../schema/move-object.ts';
import { canReadFields, type TypeScope } from '../../../../schema/readable-types.ts';
import { derivedName, type Renaming } from '../../../../schema/renaming.ts';
import { mapDatacenters, type DcMapping, type RacksByDc } from '../../../../schema/replication.ts';
import {
  describeObject,
  isFormerCdcLog,
  requireReadable,
  Schema,
  type SchemaObject,
} from '../../../../schema/schema.ts';

export interface SchemaRequest {
  saved: Schema;
  live: Schema;
  ownTables: OwnTables;
  selection: TableSelection;
  renaming: Renaming;
  dcMapping: DcMapping;
  racks: RacksByDc;
}

export interface SchemaPlan {
  /** What to create, in order, under the names that it will have. */
  objects: SchemaObject[];
  /** The selected tables, under their saved names. */
  tables: TableName[];
  /** The keyspaces that are selected as a whole, under their saved names. */
  keyspaces: string[];
  warnings: string[];
}

/** Decides what a schema restore creates, and refuses if any of it is in the way of something. */
export function planSchema(request: SchemaRequest): SchemaPlan {
  const { live, selection, dcMapping, racks } = request;
  const replayable = usersObjects(request);
  const selected = replayable.filter(
    ({ kind, keyspace, name }) => kind === 'table' && selection.has({ keyspace, table: name }),
  );
  const tables = selected.filter((table) => !isFormerCdcLog(table));
  // Functions that mask nothing, and unused types, come only with a pattern that covers any table of their keyspace.
  const shared = replayable.filter(
    ({ kind, keyspace, baseTable }) =>
      kind !== 'table' && baseTable === undefined && selection.has({ keyspace, table: '' }),
  );
  const chosen = {
    tables: tables.map(({ keyspace, name }) => ({ keyspace, table: name })),
    keyspaces: shared.filter(({ kind }) => kind === 'keyspace').map(({ name }) => name),
  };
  const wanted = [
    ...shared.map((object) => placeShared(requireReadable(object), request)),
    ...tables.flatMap((table) => placeTable(table, request)),
  ];

  const warnings = new Set(
    selected
      .filter(isFormerCdcLog)
      .map(
        (log) => `${describeObject(log)} is not created: it is the log of CDC that was turned off`,
      ),
  );
  const conflicts = new Set<string>();
  const planned = new Map<string, SchemaObject>();
  const existing = new Map(live.objects.map((object) => [identityOf(object), object]));
  const schemas = { saved: new Schema(wanted), target: new Schema([...wanted, ...live.objects]) };
  for (const object of wanted) {
    const identity = identityOf(object);
    const other = existing.get(identity) ?? planned.get(identity);
    if (!other) {
      const isKeyspace = object.kind === 'keyspace';
      const warn = (warning: string): void => void warnings.add(warning);
      planned.set(identity, isKeyspace ? mapDatacenters(object, dcMapping, racks, warn) : object);
    } else if (object.kind === 'keyspace') {
      if (existing.has(identity)) {
        warnings.add(`keyspace ${object.name} exists already and keeps its replication`);
      }
    } else if (!canShare(object, other, schemas)) {
      const exists =
        object.kind === 'type'
          ? 'exists already, with fields that cannot hold the saved ones'
          : 'exists already';
      const reason = existing.has(identity) ? exists : 'would be created twice';
      conflicts.add(`${describeObject(other)} ${reason}`);
    }
  }
  // A slip in a new name would otherwise show only as a conflict with the old one.
  request.renaming.requireKnown(chosen.tables, chosen.keyspaces);
  if (conflicts.size > 0) throw schemaConflict([...conflicts]);
  return {
    ...chosen,
    objects: [...planned.values()],
    warnings: [...warnings],
  };
}

/** The database makes its own tables itself, and CQL cannot make a faithful Alternator table. */
function usersObjects({ saved, ownTables }: SchemaRequest): SchemaObject[] {
  const tables = ownTables.classify(
    saved.objects
      .filter(({ kind }) => kind === 'table')
      .map((object) => ({ keyspace: object.keyspace, table: object.name, object })),
  );
  const own = tables.filter(
    (table) =>
      table.internal !== undefined ||
      table.companion === 'paxos' ||
      ownTables.isAlternatorTable(table),
  );
  const leftOut = new Set(own.map(({ object }) => object));
  const ownKeyspaces = new Set(own.map(({ keyspace }) => keyspace));
  for (const { keyspace, object } of tables)
    if (!leftOut.has(object)) ownKeyspaces.delete(keyspace);
  return saved.objects.filter(
    (object) => !leftOut.has(object) && !ownKeyspaces.has(object.keyspace),
  );
}

export function schemaConflict(conflicts: readonly string[]): Error {
  return invalid(
    `cannot restore the schema: ${summarize(conflicts)}; narrow the restore with --keyspace, choose other names with --rename, or leave out --restore-schema`,
  );
}

function placeShared(object: SchemaObject, { renaming }: SchemaRequest): SchemaObject {
  const keyspace = renaming.keyspace(object.keyspace);
  if (keyspace === object.keyspace) return object;
  return moveObject(object, { keyspace, dependent: (name) => name, userTypes: new Set() });
}

/** The table, after its keyspace, masks and types and before its indexes and views. */
function placeTable(table: SchemaObject, { saved, renaming }: SchemaRequest): SchemaObject[] {
  const from = { keyspace: table.keyspace, table: table.name };
  const to = renaming.table(from);
  const types = saved.typesOf(table);
  const keyspace = saved.find('keyspace', table.keyspace);
  const masks = saved.masksOf(table);
  const family = [
    ...(keyspace ? [keyspace] : []),
    ...masks,
    ...types,
    table,
    ...saved.derivedFrom(from),
  ].map(requireReadable);
  if (formatTable(from) === formatTable(to)) return family;
  const move: Move = {
    ...to,
    dependent: (name) =>
      to.keyspace === from.keyspace ? derivedName(name, from.table, to.table) : name,
    userTypes: new Set(types.map(({ name }) => name)),
  };
  return family.map((object) => moveObject(object, move));
}

/** `(int, text)` for a function or aggregate, whose name may be overloaded; otherwise nothing. */
export function signatureOf({ kind, statements: [{ members }] }: SchemaObject): string {
  if (kind !== 'function' && kind !== 'aggregate') return '';
  return `(${members.map(({ type }) => formatType(type)).join(', ')})`;
}

/** Equal for two objects that cannot both exist. */
function identityOf(object: SchemaObject): string {
  const namespace = object.kind === 'view' ? 'table' : object.kind;
  return JSON.stringify([namespace, object.keyspace, object.name, signatureOf(object)]);
}

/** A type that can read the saved values serves as well as a new one, as does an equal function. */
function canShare(
  a: SchemaObject,
  b: SchemaObject,
  schemas: Record<'saved' | 'target', Schema>,
): boolean {
  const scopeOf = (schema: Schema): TypeScope => ({ schema, keyspace: a.keyspace });
  if (a.kind === 'type')
    return canReadFields(scopeOf(schemas.saved), a, scopeOf(schemas.target), b);
  const meaningOf = ({ statements: [{ cql }] }: SchemaObject): string =>
    JSON.stringify(tokenize(cql).map(({ value }) => value));
  return ['function', 'aggregate'].includes(a.kind) && meaningOf(a) === meaningOf(b);
}
