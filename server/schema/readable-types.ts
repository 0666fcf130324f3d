import type { CqlType } from './cql/statement.ts';
import type { Schema, SchemaObject } from './schema.ts';

/** Where the user types of a table or type are defined. */
export interface TypeScope {
  schema: Schema;
  keyspace: string;
}

// Their bytes and their order are those of `text`.
const READ_AS_TEXT = new Set(['ascii', 'varchar', 'text']);

/** User types are stored by position, so names do not count, and fields may have been appended. */
export function canRead(saved: TypeScope, from: CqlType, target: TypeScope, to: CqlType): boolean {
  const savedType = saved.schema.find('type', saved.keyspace, from.name);
  const targetType = target.schema.find('type', target.keyspace, to.name);
  if (savedType && targetType) return canReadFields(saved, savedType, target, targetType);
  const isText = READ_AS_TEXT.has(from.name) && (to.name === 'text' || to.name === 'varchar');
  return (
    !savedType &&
    !targetType &&
    (from.name === to.name || isText) &&
    from.parameters.length === to.parameters.length &&
    canReadEach(saved, from.parameters, target, to.parameters)
  );
}

/** The same for two user types. */
export function canReadFields(
  saved: TypeScope,
  from: SchemaObject,
  target: TypeScope,
  to: SchemaObject,
): boolean {
  const [before, now] = [from.statements[0].members, to.statements[0].members];
  const typesOf = (fields: typeof before): CqlType[] => fields.map(({ type }) => type);
  const namesOf = (fields: typeof before): string[] => fields.map(({ name }) => name);
  return (
    !hasMoved(namesOf(before), namesOf(now)) &&
    canReadEach(saved, typesOf(before), target, typesOf(now))
  );
}

/** A name at another position is no renaming: the values would be read, under the wrong names. */
function hasMoved(before: readonly string[], now: readonly string[]): boolean {
  return before.some((name, at) => now.includes(name) && now[at] !== name);
}

function canReadEach(saved: TypeScope, from: CqlType[], target: TypeScope, to: CqlType[]): boolean {
  return from.every((type, at) => to[at] !== undefined && canRead(saved, type, target, to[at]));
}
