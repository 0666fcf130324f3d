import type { Column, Keyspace } from '../model/schema.ts';
import { quoteName } from '../quoting.ts';
import type { Field } from '../table-shape.ts';
import type { Cursor } from './cursor.ts';
import { invalid } from './errors.ts';
import { NATIVE_TYPES } from './values.ts';

const GENERIC = ['frozen', 'list', 'set', 'map', 'tuple', 'vector'];

/** A type in the spelling that the node gives back. */
export function readType(cursor: Cursor): string {
  const generic = GENERIC.find((name) => cursor.sees(`${name} <`));
  if (generic) {
    cursor.take();
    const part = (): string => (cursor.peek?.kind === 'number' ? cursor.take() : readType(cursor));
    return `${generic}<${cursor.enclosed('<>', part).join(', ')}>`;
  }
  const name = cursor.list(() => cursor.name(), '.').at(-1) ?? '';
  return name === 'varchar' ? 'text' : quoteName(name);
}

export function readField(cursor: Cursor): Field {
  return { name: cursor.name(), type: readType(cursor) };
}

export function readColumn(cursor: Cursor): Column {
  return { ...readField(cursor), kind: cursor.accept('static') ? 'static' : 'regular' };
}

export function userTypesIn(type: string): string[] {
  return Array.from(type.matchAll(/"((?:[^"]|"")*)"|\b[a-z]\w*\b(?!<)/g))
    .map(([plain, quoted]) => quoted?.replaceAll('""', '"') ?? plain)
    .filter((name) => !Object.hasOwn(NATIVE_TYPES, name));
}

export function checkFields(keyspace: Keyspace, fields: Field[]): void {
  for (const [index, { name, type }] of fields.entries()) {
    if (fields.findIndex((field) => field.name === name) !== index) {
      throw invalid(`Multiple definition of identifier ${name}`);
    }
    const unknown = userTypesIn(type).find((used) => !keyspace.types.has(used));
    if (unknown !== undefined) throw invalid(`Unknown type ${keyspace.name}.${unknown}`);
  }
}

export interface KeyNames {
  partition: string[];
  clustering: string[];
}

/** The parentheses after `PRIMARY KEY`. */
export function readKey(cursor: Cursor): KeyNames {
  const names = (): string[] =>
    cursor.sees('(') ? cursor.enclosed('()', () => cursor.name()) : [cursor.name()];
  const [partition = [], ...clustering] = cursor.enclosed('()', names);
  return { partition, clustering: clustering.flat() };
}

export function columnNamed<Named extends Field>(columns: Named[], name: string): Named {
  const column = columns.find((each) => each.name === name);
  if (!column) throw invalid(`Unrecognized name ${name}`);
  return column;
}

/** The columns with that key, which comes first. */
export function keyed(columns: Column[], { partition, clustering }: KeyNames): Column[] {
  const inKey = [...partition, ...clustering];
  const ofKind = (names: string[], kind: Column['kind']): Column[] =>
    names.map((name) => ({ name, type: columnNamed(columns, name).type, kind }));
  return [
    ...ofKind(partition, 'partition_key'),
    ...ofKind(clustering, 'clustering'),
    ...columns.filter(({ name }) => !inKey.includes(name)),
  ];
}
