import { invalid, notSimulated } from './errors.ts';
import { encode, Reader } from './wire.ts';

export type Value =
  string | number | bigint | boolean | Buffer | Date | null | Value[] | { [key: string]: Value };

/** The protocol's number for each simple type. */
export const NATIVE_TYPES: Record<string, number> = {
  ascii: 1,
  bigint: 2,
  blob: 3,
  boolean: 4,
  counter: 5,
  decimal: 6,
  double: 7,
  float: 8,
  int: 9,
  timestamp: 11,
  uuid: 12,
  text: 13,
  varint: 14,
  timeuuid: 15,
  inet: 16,
  date: 17,
  time: 18,
  smallint: 19,
  tinyint: 20,
  duration: 21,
};
const CONTAINERS: Record<string, number> = { list: 0x20, map: 0x21, set: 0x22, tuple: 0x31 };
const BLOB = 3;

function split(type: string): { name: string; parts: string[] } {
  const [, name = '', inner] = /^(.*?)(?:<(.*)>)?$/s.exec(type) ?? [];
  if (inner === undefined) return { name, parts: [] };
  if (name === 'frozen') return split(inner);
  const parts = [''];
  let depth = 0;
  for (const character of inner) {
    depth += Number(character === '<') - Number(character === '>');
    if (character === ',' && depth === 0) parts.push('');
    else parts.push(`${parts.pop()}${character}`.trimStart());
  }
  return { name, parts };
}

/** User types and vectors pass for blobs: no value of them is ever sent. */
export function encodeType(type: string): Buffer {
  const { name, parts } = split(type);
  const container = CONTAINERS[name];
  if (container === undefined) return encode.short(NATIVE_TYPES[name] ?? BLOB);
  const count = name === 'tuple' ? [encode.short(parts.length)] : [];
  return Buffer.concat([encode.short(container), ...count, ...parts.map(encodeType)]);
}

export function encodeValue(type: string, value: Value | undefined): Buffer | null {
  if (value === null || value === undefined) return null;
  if (type === 'text') return Buffer.from(value as string);
  const { name, parts } = split(type);
  const items = (values: Value[]): Buffer[] =>
    values.map((item, at) => encode.bytes(encodeValue(parts[at % parts.length] ?? '', item)));
  switch (name) {
    case 'int':
      return encode.int(value as number);
    case 'bigint':
      return encode.long(BigInt(value as number | bigint));
    case 'double':
      return encode.double(value as number);
    case 'boolean':
      return Buffer.of(Number(value));
    case 'timestamp':
      return encode.long(BigInt((value as Date).getTime()));
    case 'uuid':
    case 'timeuuid':
      return Buffer.from((value as string).replaceAll('-', ''), 'hex');
    case 'duration':
      // No months, no days, and the nanoseconds.
      return Buffer.concat([Buffer.of(0, 0), unsignedVint((value as bigint) * 2n)]);
    case 'inet':
      return value === '::1'
        ? Buffer.concat([Buffer.alloc(15), Buffer.of(1)])
        : Buffer.from((value as string).split('.').map(Number));
    case 'tuple':
      return Buffer.concat(items(value as Value[]));
    case 'list':
    case 'set':
      return Buffer.concat([encode.int((value as Value[]).length), ...items(value as Value[])]);
    case 'map': {
      const entries = Object.entries(value as Record<string, Value>);
      return Buffer.concat([encode.int(entries.length), ...items(entries.flatMap((pair) => pair))]);
    }
    default:
      return value as Buffer;
  }
}

/** The first byte begins with a one for each byte that follows. */
function unsignedVint(value: bigint): Buffer {
  let more = 0;
  while (more < 8 && value >> BigInt(7 * (more + 1)) > 0n) more++;
  const bytes = Buffer.from(value.toString(16).padStart(2 * (more + 1), '0'), 'hex');
  bytes.writeUInt8(bytes.readUInt8() | ((0xff00 >> more) & 0xff));
  return bytes;
}

const SIZES: Record<string, number> = { int: 4, bigint: 8, uuid: 16, boolean: 1 };

export function decodeValue(type: string, bytes: Buffer | null): Value {
  if (bytes === null) return null;
  if (type === 'text') return bytes.toString();
  const { name, parts } = split(type);
  if (bytes.length !== (SIZES[name] ?? bytes.length)) {
    throw invalid(`marshaling error: ${bytes.length} bytes are not a value of type ${type}`);
  }
  const reader = new Reader(bytes);
  switch (name) {
    case 'int':
      return reader.int();
    case 'bigint':
      return reader.long();
    case 'boolean':
      return reader.byte() !== 0;
    case 'uuid':
      return bytes.toString('hex').replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
    case 'list':
      return reader.list(() => decodeValue(parts[0] ?? '', reader.bytes()), reader.int());
    default:
      throw notSimulated(`values of type ${type}`);
  }
}
