import type { Keyspace, Routine, SchemaChange } from '../model/schema.ts';
import type { Field } from '../table-shape.ts';
import { checkFields, readField, readType, userTypesIn } from './column-definitions.ts';
import { invalid } from './errors.ts';
import {
  authorize,
  keyspaceNamed,
  qualifiedName,
  schemaStatement,
  type Parser,
  type Parsing,
  type QualifiedName,
  type Session,
  type Statement,
} from './statement.ts';

/** User types, functions and aggregates. */
export const typeStatements: Record<string, Parser> = {
  'create type'(parsing) {
    const { cursor, session } = parsing;
    const [optional, type] = [cursor.accept('if not exists'), qualifiedName(parsing)];
    const fields = cursor.enclosed('()', () => readField(cursor));
    return schemaStatement(session, () => {
      const keyspace = permittedKeyspace(session, 'CREATE', type);
      if (keyspace.types.has(type.name)) {
        if (optional) return undefined;
        throw invalid(`A user type of name ${type.keyspace}.${type.name} already exists`);
      }
      checkFields(keyspace, fields);
      keyspace.types.set(type.name, fields);
      return { change: 'CREATED', target: 'TYPE', ...type };
    });
  },

  'alter type'(parsing) {
    const { cursor, session } = parsing;
    const type = qualifiedName(parsing);
    cursor.expect('add');
    const field = readField(cursor);
    return schemaStatement(session, () => {
      const keyspace = permittedKeyspace(session, 'ALTER', type);
      const fields = [...fieldsOfType(keyspace, type.name), field];
      checkFields(keyspace, fields);
      keyspace.types.set(type.name, fields);
      return { change: 'UPDATED', target: 'TYPE', ...type };
    });
  },

  'drop type'(parsing) {
    const { cursor, session } = parsing;
    const [optional, type] = [cursor.accept('if exists'), qualifiedName(parsing)];
    return schemaStatement(session, () => {
      if (optional && !session.state.keyspaces.get(type.keyspace)?.types.has(type.name))
        return undefined;
      const keyspace = permittedKeyspace(session, 'DROP', type);
      fieldsOfType(keyspace, type.name);
      const columns = [...keyspace.tables.values()].map((table) => table.columns);
      const fields = [...keyspace.types.values(), ...columns].flat();
      if (fields.some((field) => userTypesIn(field.type).includes(type.name))) {
        throw invalid(`Cannot drop user type ${type.keyspace}.${type.name} as it is still used`);
      }
      keyspace.types.delete(type.name);
      return { change: 'DROPPED', target: 'TYPE', ...type };
    });
  },

  'create function': (parsing) => createRoutine(parsing, 'function', false),
  'create aggregate': (parsing) => createRoutine(parsing, 'aggregate', false),
  'create or replace function': (parsing) => createRoutine(parsing, 'function', true),
  'create or replace aggregate': (parsing) => createRoutine(parsing, 'aggregate', true),
  'drop function': (parsing) => dropRoutine(parsing, 'function'),
  'drop aggregate': (parsing) => dropRoutine(parsing, 'aggregate'),
};

function permittedKeyspace(session: Session, permission: string, name: QualifiedName): Keyspace {
  authorize(session, permission, [name.keyspace]);
  return keyspaceNamed(session, name.keyspace);
}

function fieldsOfType(keyspace: Keyspace, name: string): Field[] {
  const fields = keyspace.types.get(name);
  if (!fields) throw invalid(`No user type named ${keyspace.name}.${name} exists.`);
  return fields;
}

function createRoutine(parsing: Parsing, kind: Routine['kind'], replace: boolean): Statement {
  const { cursor, session } = parsing;
  const [optional, name] = [cursor.accept('if not exists'), qualifiedName(parsing)];
  let argumentTypes: string[] = [];
  const definition = cursor.capture(() => {
    const read = (): string => (kind === 'function' ? readField(cursor).type : readType(cursor));
    argumentTypes = cursor.enclosed('()', read);
    cursor.skipTo(';');
  });
  return schemaStatement(session, () => {
    const keyspace = permittedKeyspace(session, 'CREATE', name);
    const twin = findRoutine(keyspace, name.name, argumentTypes);
    if (twin && optional) return undefined;
    if (twin && !replace)
      throw invalid(`The ${kind} '${name.keyspace}.${name.name}' already exists`);
    const routine = { kind, name: name.name, argumentTypes, definition };
    keyspace.routines = [...keyspace.routines.filter((each) => each !== twin), routine];
    return routineChange('CREATED', keyspace, routine);
  });
}

function dropRoutine(parsing: Parsing, kind: Routine['kind']): Statement {
  const { cursor, session } = parsing;
  const [optional, name] = [cursor.accept('if exists'), qualifiedName(parsing)];
  const argumentTypes = cursor.sees('(')
    ? cursor.enclosed('()', () => readType(cursor))
    : undefined;
  return schemaStatement(session, () => {
    if (optional && !session.state.keyspaces.has(name.keyspace)) return undefined;
    const keyspace = permittedKeyspace(session, 'DROP', name);
    const routine = findRoutine(keyspace, name.name, argumentTypes);
    if (!routine && optional) return undefined;
    if (routine?.kind !== kind)
      throw invalid(`No ${kind} named ${name.keyspace}.${name.name} found`);
    keyspace.routines = keyspace.routines.filter((each) => each !== routine);
    return routineChange('DROPPED', keyspace, routine);
  });
}

function findRoutine(keyspace: Keyspace, name: string, types?: string[]): Routine | undefined {
  return keyspace.routines.find(
    (each) => each.name === name && (!types || each.argumentTypes.join() === types.join()),
  );
}

function routineChange(
  change: SchemaChange['change'],
  keyspace: Keyspace,
  { kind, name, argumentTypes }: Routine,
): SchemaChange {
  const target = kind === 'function' ? 'FUNCTION' : 'AGGREGATE';
  return { change, target, keyspace: keyspace.name, name, argumentTypes };
}
