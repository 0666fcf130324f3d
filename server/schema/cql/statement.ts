import { MAX_NESTING } from '../../../common/limits.ts';
import { quoteIdentifier, quoteString } from '../../../common/tables/table-name.ts';
import { Cursor, type NameReference } from './cursor.ts';

export const OBJECT_KINDS = [
  'keyspace',
  'type',
  'function',
  'aggregate',
  'table',
  'index',
  'view',
] as const;
export type ObjectKind = (typeof OBJECT_KINDS)[number];

/** `map<text, frozen<address>>`. A vector's length and a custom class count as names. */
export interface CqlType extends NameReference {
  /** How the name was written: a custom class stands in a string. */
  spelling: 'word' | 'quoted' | 'string';
  parameters: CqlType[];
}

/** A column, a field of a user type, or an argument of a function. */
export interface Member {
  name: string;
  type: CqlType;
  isStatic: boolean;
  /** The function that masks the column. */
  mask?: NameReference;
}

/** What restore needs to know of a `CREATE` or `ALTER` statement that `DESCRIBE` printed. */
export interface Statement {
  cql: string;
  verb: 'create' | 'alter';
  kind: ObjectKind;
  subject: NameReference;
  /** The table of an index or view. */
  base?: NameReference;
  /** Those that it creates or adds. */
  members: Member[];
  partitionKey: string[];
  clusteringKey: string[];
  descending: string[];
  /** It has the option `COMPACT STORAGE`. */
  isCompact?: true;
  drop?: { column: string; timestamp: bigint };
  /** The `ID = …` option, with the keyword that must go if it does. */
  idOption?: { start: number; end: number };
  /** Set if no more than the names could be read. */
  problem?: string;
}

/** Undefined for a statement about anything else, such as a role. */
export function parseStatement(cql: string): Statement | undefined {
  const cursor = new Cursor(cql);
  const statement = readNames(cursor, cql);
  if (!statement) return undefined;
  if (statement.verb === 'alter') readAlteration(cursor, statement);
  else {
    if (!['keyspace', 'index', 'view'].includes(statement.kind)) {
      cursor.expect('(');
      cursor.list(')', () => readDefinition(cursor, statement));
    }
    readOptions(cursor, statement);
  }
  return statement;
}

/** What a cell of `DESCRIBE` is about, if it cannot be read. Its names come before any string. */
export function parseUnreadable(cell: string, problem: string): Statement | undefined {
  const [beforeStrings = ''] = /^(?:"[^"]*"|[^'"$]+)*/.exec(cell) ?? [];
  const statement = readNames(new Cursor(beforeStrings), cell);
  return statement && { ...statement, problem };
}

function readNames(cursor: Cursor, cql: string): Statement | undefined {
  const verb = (['create', 'alter'] as const).find((word) => cursor.accept(word));
  if (!cursor.accept('or', 'replace') && !cursor.accept('custom')) cursor.accept('materialized');
  const kind = OBJECT_KINDS.find((word) => cursor.accept(word));
  if (!verb || !kind) return undefined;
  cursor.accept('if', 'not', 'exists');
  const statement: Statement = {
    cql,
    verb,
    kind,
    subject: cursor.name(),
    members: [],
    partitionKey: [],
    clusteringKey: [],
    descending: [],
  };
  if (verb === 'create' && (kind === 'index' || kind === 'view')) {
    if (cursor.skipPast(kind === 'index' ? 'on' : 'from')) statement.base = cursor.name();
  }
  return statement;
}

function readAlteration(cursor: Cursor, statement: Statement): void {
  if (cursor.accept('add')) readDefinition(cursor, statement);
  else if (cursor.accept('drop')) {
    const column = cursor.identifier();
    const timestamp = cursor.accept('using', 'timestamp') ? cursor.identifier() : '0';
    if (!/^\d+$/.test(timestamp)) throw cursor.unexpected('a timestamp');
    statement.drop = { column, timestamp: BigInt(timestamp) };
  }
}

/** What follows `PRIMARY KEY (`. */
export function readPrimaryKey(cursor: Cursor): Pick<Statement, 'partitionKey' | 'clusteringKey'> {
  const [partitionKey = [], ...clustering] = cursor.list(')', () =>
    cursor.accept('(') ? cursor.list(')', () => cursor.identifier()) : [cursor.identifier()],
  );
  return { partitionKey, clusteringKey: clustering.flat() };
}

function readDefinition(cursor: Cursor, statement: Statement): void {
  if (cursor.accept('primary', 'key', '(')) {
    Object.assign(statement, readPrimaryKey(cursor));
    return;
  }
  const name = statement.kind === 'aggregate' ? '' : cursor.identifier();
  const member: Member = { name, type: readType(cursor), isStatic: cursor.accept('static') };
  statement.members.push(member);
  if (cursor.accept('masked', 'with')) member.mask = cursor.name();
  // A mask's arguments may stand between the type and the key.
  cursor.skipUntil(() => {
    if (cursor.accept('primary', 'key')) statement.partitionKey = [name];
    return cursor.sees(',') || cursor.sees(')');
  });
}

function readType(cursor: Cursor, depth = 0): CqlType {
  const first = cursor.next();
  const last = cursor.accept('.') ? cursor.next() : first;
  if (last.kind === 'symbol' || depth > MAX_NESTING) throw cursor.unexpected('a type');
  return {
    ...(last !== first && { keyspace: first.value }),
    name: last.value,
    start: first.start,
    end: cursor.lastEnd,
    spelling: last.kind,
    parameters: cursor.accept('<') ? cursor.list('>', () => readType(cursor, depth + 1)) : [],
  };
}

function readOptions(cursor: Cursor, statement: Statement): void {
  if (!cursor.skipUntil(() => cursor.sees('with'))) return;
  do {
    const joiner = cursor.next();
    const start = cursor.nextStart;
    if (cursor.accept('id', '=')) {
      cursor.next();
      const end = cursor.lastEnd;
      statement.idOption = { start: joiner.start, end };
      if (joiner.value === 'with' && cursor.sees('and')) {
        statement.idOption = { start, end: cursor.nextStart + 'and'.length };
      }
    } else if (cursor.accept('compact', 'storage')) {
      statement.isCompact = true;
    } else if (cursor.accept('clustering', 'order', 'by', '(')) {
      cursor.list(')', () => {
        const column = cursor.identifier();
        if (cursor.identifier() === 'desc') statement.descending.push(column);
      });
    }
  } while (cursor.skipUntil(() => cursor.sees('and')));
}

/** The type and all those inside it. */
export function typesWithin(type: CqlType): CqlType[] {
  return [type, ...type.parameters.flatMap(typesWithin)];
}

const SPELL = { word: String, quoted: quoteIdentifier, string: quoteString };

export function formatType({ name, spelling, parameters }: CqlType): string {
  const inner = parameters.length > 0 ? `<${parameters.map(formatType).join(', ')}>` : '';
  return SPELL[spelling](name) + inner;
}
