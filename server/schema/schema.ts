import { invalid, messageOf } from '../../common/errors.ts';
import { groupBy } from '../../common/group-by.ts';
import {
  formatTable,
  quoteIdentifier,
  quoteTable,
  type TableName,
} from '../../common/tables/table-name.ts';
import { uncommented } from './cql/compact-storage.ts';
import { withEmptyTypeAsClass, withoutStatics } from './cql/replayable.ts';
import {
  parseStatement,
  parseUnreadable,
  typesWithin,
  type ObjectKind,
  type Statement,
} from './cql/statement.ts';
import { splitStatements } from './cql/tokens.ts';

/** A keyspace, or something in one, with the statements that make it. */
export interface SchemaObject {
  kind: ObjectKind;
  keyspace: string;
  name: string;
  /** The table of an index or view. */
  baseTable?: string;
  /** The first creates it. A table's others replay dropped columns and set up its CDC log. */
  statements: [Statement, ...Statement[]];
}

const CDC_LOG_SUFFIX = /_scylla_cdc_log$/;

/** The output of `DESCRIBE SCHEMA`, saved or live, without roles and service levels. */
export class Schema {
  /** In an order that can be replayed. */
  readonly objects: readonly SchemaObject[];
  readonly #byName: Map<string, SchemaObject>;
  readonly #byBaseTable: Map<string, SchemaObject[]>;

  constructor(objects: readonly SchemaObject[]) {
    this.objects = objects;
    this.#byName = new Map(objects.map((object) => [keyOf(object), object]));
    this.#byBaseTable = groupBy(objects, ({ keyspace, baseTable = '' }) =>
      formatTable({ keyspace, table: baseTable }),
    );
  }

  static parse(cqlCells: readonly string[]): Schema {
    const objects: SchemaObject[] = [];
    const byName = new Map<string, SchemaObject>();
    for (const statement of cqlCells.map(uncommented).flatMap(parseCell)) {
      const object = objectOf([statement]);
      const known = byName.get(keyOf(object));
      if (statement.verb === 'alter') {
        const base = { ...object, name: object.name.replace(CDC_LOG_SUFFIX, '') };
        (known ?? byName.get(keyOf(base)))?.statements.push(statement);
      } else if (!known || object.kind === 'function' || object.kind === 'aggregate') {
        // Those two can be overloaded. A view is saved twice if a restore was about to drop it.
        objects.push(object);
        byName.set(keyOf(object), object);
      }
    }
    for (const { kind, keyspace, baseTable = '', statements } of objects) {
      const table = byName.get(keyOf({ kind: 'table', keyspace, name: baseTable }));
      if (kind === 'view' && table) statements[0] = withoutStatics(statements[0], table);
      if (kind === 'table' && !byName.has(keyOf({ kind: 'type', keyspace, name: 'empty' }))) {
        statements[0] = withEmptyTypeAsClass(statements[0]);
      }
    }
    return new Schema(objects);
  }

  find(kind: ObjectKind, keyspace: string, name = keyspace): SchemaObject | undefined {
    return this.#byName.get(keyOf({ kind, keyspace, name }));
  }

  table({ keyspace, table }: TableName): SchemaObject | undefined {
    return this.find('table', keyspace, table);
  }

  /** The table's indexes and views. */
  derivedFrom(table: TableName): SchemaObject[] {
    return this.#byBaseTable.get(formatTable(table)) ?? [];
  }

  /** The user functions that mask the table's columns, each after the types that it needs. */
  masksOf({ keyspace, statements }: SchemaObject): SchemaObject[] {
    const names = statements
      .flatMap(({ members }) => members.flatMap(({ mask }) => mask ?? []))
      .filter((mask) => mask.keyspace === keyspace)
      .map(({ name }) => name);
    if (names.length === 0) return [];
    return this.objects
      .filter((one) => one.kind === 'function' && one.keyspace === keyspace)
      .filter(({ name }) => names.includes(name))
      .flatMap((mask) => [...this.typesOf(mask), mask]);
  }

  /** The user types that the object needs, directly or not, each after those that it needs. */
  typesOf(object: SchemaObject): SchemaObject[] {
    const direct = object.statements
      .flatMap(({ members }) => members.flatMap(({ type }) => typesWithin(type)))
      .flatMap(({ name }) => this.find('type', object.keyspace, name) ?? [])
      .filter((type) => type !== object);
    return [...new Set([...new Set(direct)].flatMap((type) => [...this.typesOf(type), type]))];
  }
}

/** ScyllaDB prints some text unescaped, which must trouble only a restore that needs the object. */
function parseCell(cell: string): Statement[] {
  try {
    return splitStatements(cell).flatMap((cql) => parseStatement(cql) ?? []);
  } catch (error) {
    const statement = parseUnreadable(cell, messageOf(error));
    return statement ? [statement] : [];
  }
}

/** Why its statements cannot be read, if they cannot. */
export function problemOf({ statements }: SchemaObject): string | undefined {
  return statements.find(({ problem }) => problem !== undefined)?.problem;
}

export function requireReadable(object: SchemaObject): SchemaObject {
  const problem = problemOf(object);
  if (problem === undefined) return object;
  throw invalid(
    `${describeObject(object)}: ${problem}; leave it out by naming the other tables in --keyspace`,
  );
}

/** Whether the statement sets the options of the table's CDC log. */
export function isAboutLog({ name }: SchemaObject, { subject }: Statement): boolean {
  return subject.name !== name;
}

/** Once CDC is off, `DESCRIBE` prints the log like a table. Made as one, it would block CDC. */
export function isFormerCdcLog({ kind, name, statements: [{ members }] }: SchemaObject): boolean {
  return (
    kind === 'table' &&
    CDC_LOG_SUFFIX.test(name) &&
    members.some((column) => column.name === 'cdc$stream_id')
  );
}

export type ObjectName = Pick<SchemaObject, 'kind' | 'keyspace' | 'name'>;

function keyOf({ kind, keyspace, name }: ObjectName): string {
  return JSON.stringify([kind, keyspace, name]);
}

export function objectOf(statements: SchemaObject['statements']): SchemaObject {
  const [{ kind, subject, base }] = statements;
  return {
    kind,
    keyspace: subject.keyspace ?? base?.keyspace ?? subject.name,
    name: subject.name,
    ...(base ? { baseTable: base.name } : {}),
    statements,
  };
}

/** `table shop.orders`, for messages. */
export function describeObject({ kind, keyspace, name }: ObjectName): string {
  return kind === 'keyspace' ? `keyspace ${name}` : `${kind} ${keyspace}.${name}`;
}

export function dropStatement({ kind, keyspace, name }: ObjectName): string {
  const keyword = kind === 'view' ? 'MATERIALIZED VIEW' : kind.toUpperCase();
  const subject =
    kind === 'keyspace' ? quoteIdentifier(name) : quoteTable({ keyspace, table: name });
  return `DROP ${keyword} IF EXISTS ${subject}`;
}
