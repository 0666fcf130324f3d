import type { Field } from '../table-shape.ts';
import { invalid, notSimulated } from './errors.ts';
import type { Execution, Parsing } from './statement.ts';
import { decodeValue, type Value } from './values.ts';

/** A literal or a bind marker. */
export type Term = (execution: Execution) => Value;

export function readTerm({ cursor, variables }: Parsing, { name, type }: Field): Term {
  if (cursor.sees('?') || cursor.sees(':')) {
    const marker = cursor.take() === ':' ? cursor.name() : name;
    const position = variables.push({ name: marker, type }) - 1;
    return ({ values }) => decodeValue(type, values[position] ?? null);
  }
  if (cursor.accept('null')) return () => null;
  const expected = { text: 'string', inet: 'string', uuid: 'uuid', boolean: 'word' }[type];
  const isInteger = type === 'int' || type === 'bigint';
  if (expected === undefined && !isInteger) throw notSimulated(`values of type ${type}`);
  if (cursor.peek && cursor.peek.kind !== (expected ?? 'number')) {
    throw invalid(`Invalid constant (${cursor.peek.text}) for "${name}" of type ${type}`);
  }
  if (isInteger) {
    const integer = cursor.integer();
    return () => (type === 'int' ? Number(integer) : integer);
  }
  const text = cursor.take();
  return () => (type === 'boolean' ? text === 'true' : text);
}

/** `= term`, `IN (terms)` or `IN ?`: the values that a column may have. */
export function readChoices(parsing: Parsing, column: Field): (execution: Execution) => Value[] {
  const { cursor } = parsing;
  const read = (): Term => readTerm(parsing, column);
  const isList = cursor.accept('in');
  if (!isList) cursor.expect('=');
  if (isList && !cursor.sees('(')) {
    const list = readTerm(parsing, { name: `in(${column.name})`, type: `list<${column.type}>` });
    return (execution) => (list(execution) ?? []) as Value[];
  }
  const terms = isList ? cursor.enclosed('()', read) : [read()];
  return (execution) => terms.map((term) => term(execution));
}
