import { quoteIdentifier, quoteString } from '../../common/tables/table-name.ts';
import type { Draws } from './draws.ts';

const texts = (...values: string[]) => values.map(quoteString);

// No two values of a type compare as equal, and none is empty, so each can be a key.
const NATIVES = {
  ascii: texts('a', 'two words', "it's; --"),
  bigint: ['0', '-9223372036854775808', '9223372036854775807', '9007199254740993'],
  blob: ['0x00', '0xff00ff', '0xcafe0a0d'],
  boolean: ['true', 'false'],
  date: texts('1970-01-01', '2024-02-29', '0001-01-01'),
  decimal: ['0.1', '-12345678901234567890.123456789', '7'],
  double: ['0.1', '-1.7976931348623157e308', '4.9e-324'],
  duration: ['1mo2d3ns', '-5h', '0s'],
  float: ['1.5', '-0.25', '3.4e38'],
  inet: texts('127.0.0.1', '::1', '127.8.9.10'),
  int: ['0', '1', '-2147483648', '2147483647', '42'],
  smallint: ['-32768', '7', '32767'],
  text: texts('plain', 'größe 列 🙂', 'line\nbreak', '"; /* $$'),
  time: texts('00:00:00', '23:59:59.999999999', '12:30:00'),
  timestamp: ['0', '-1', '1700000000123'],
  timeuuid: ['50554d6e-29bb-11e5-b345-feff819cdc9f', 'd2177dd0-eaa2-11de-a572-001b779c76e3'],
  tinyint: ['-128', '0', '127'],
  uuid: ['00000000-0000-4000-8000-000000000000', 'ffffffff-ffff-4fff-bfff-ffffffffffff'],
  varchar: texts('x', 'y', 'z'),
  varint: ['0', '-1', '123456789012345678901234567890'],
};
export const NATIVE_NAMES = Object.keys(NATIVES) as (keyof typeof NATIVES)[];

export type CqlType =
  | { form: 'native'; name: keyof typeof NATIVES }
  | { form: 'counter' }
  | { form: 'vector' }
  | { form: 'tuple'; parts: CqlType[] }
  | { form: 'list' | 'set'; element: CqlType; isFrozen: boolean }
  | { form: 'map'; key: CqlType; element: CqlType; isFrozen: boolean }
  | { form: 'user'; name: string; isFrozen: boolean };

export interface Field {
  name: string;
  type: CqlType;
}

export interface UserType {
  name: string;
  fields: Field[];
}

export const TEXT: CqlType = { form: 'native', name: 'text' };

interface Wanted {
  /** How many levels may lie below it. */
  depth: number;
  /** Keys and sets need an order, which durations lack. */
  isOrdered?: boolean;
  mayThaw?: boolean;
}

export function drawType(draws: Draws, userTypes: UserType[], wanted: Wanted): CqlType {
  const { depth, isOrdered = false, mayThaw = false } = wanted;
  const isFrozen = !mayThaw || draws.oneIn(3);
  const inner = (ordered = isOrdered) =>
    drawType(draws, userTypes, { depth: depth - 1, isOrdered: ordered });
  const user = userTypes.length > 0 && !isOrdered ? 3 : 0;
  const vector = draws.isFive && mayThaw ? 1 : 0;
  const weights = { native: 8, list: 1, set: 1, map: 2, tuple: 1, user, vector };
  const form = depth === 0 ? 'native' : draws.weighted(weights);
  switch (form) {
    case 'native': {
      const names = NATIVE_NAMES.filter((name) => !isOrdered || name !== 'duration');
      return { form, name: draws.pick(names) };
    }
    case 'vector':
      return { form };
    case 'tuple':
      return { form, parts: draws.several(2, 3, () => inner()) };
    case 'map':
      return { form, key: inner(true), element: inner(), isFrozen };
    case 'user':
      return { form, name: draws.pick(userTypes).name, isFrozen };
    default:
      return { form, element: inner(isOrdered || form === 'set'), isFrozen };
  }
}

export function formatType(type: CqlType): string {
  const freeze = (text: string) => ('isFrozen' in type && type.isFrozen ? `frozen<${text}>` : text);
  switch (type.form) {
    case 'native':
      return type.name;
    case 'counter':
      return 'counter';
    case 'vector':
      return 'vector<float, 3>';
    case 'tuple':
      return `tuple<${type.parts.map(formatType).join(', ')}>`;
    case 'map':
      return freeze(`map<${formatType(type.key)}, ${formatType(type.element)}>`);
    case 'user':
      return freeze(quoteIdentifier(type.name));
    default:
      return freeze(`${type.form}<${formatType(type.element)}>`);
  }
}

export function fieldsOf(userTypes: UserType[], name: string) {
  return userTypes.find((type) => type.name === name)!.fields;
}

export function drawValue(draws: Draws, userTypes: UserType[], type: CqlType): string {
  const value = (inner: CqlType) => drawValue(draws, userTypes, inner);
  const few = (make: () => string) => draws.several(1, 3, make).join(', ');
  switch (type.form) {
    case 'native':
      return draws.pick(NATIVES[type.name]);
    case 'counter':
      return String(draws.below(2000) - 500);
    case 'vector':
      return `[${draws.several(3, 3, () => draws.pick(NATIVES.float)).join(', ')}]`;
    case 'tuple':
      return `(${type.parts.map(value).join(', ')})`;
    case 'list':
      return `[${few(() => value(type.element))}]`;
    case 'set':
      return `{${few(() => value(type.element))}}`;
    case 'map':
      return `{${few(() => `${value(type.key)}: ${value(type.element)}`)}}`;
    case 'user': {
      const fields = draws.some(fieldsOf(userTypes, type.name));
      return `{${fields.map((f) => `${quoteIdentifier(f.name)}: ${value(f.type)}`).join(', ')}}`;
    }
  }
}
