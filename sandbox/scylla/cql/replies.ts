import type { SchemaChange } from '../model/schema.ts';
import type { ClusterEvent } from '../state.ts';
import type { Field } from '../table-shape.ts';
import type { CqlError } from './errors.ts';
import type { ParsedStatement } from './parse.ts';
import type { QualifiedName, Result } from './statement.ts';
import { encodeType, encodeValue } from './values.ts';
import { encode } from './wire.ts';

export const OPCODE = {
  error: 0,
  startup: 1,
  ready: 2,
  authenticate: 3,
  options: 5,
  supported: 6,
  query: 7,
  result: 8,
  prepare: 9,
  execute: 10,
  register: 11,
  event: 12,
  batch: 13,
  authResponse: 15,
  authSuccess: 16,
};

export type Reply = [opcode: number, ...body: Buffer[]];

export interface Page {
  size: number;
  /** The number of rows on earlier pages. */
  offset: number;
}

const KIND = { void: 1, rows: 2, keyspace: 3, prepared: 4, schema: 5 };
const [ONE_TABLE, MORE_PAGES, NO_METADATA] = [1, 2, 4];
const VERSION_4_REPLY = 0x84;

export function frameOf(stream: number, [opcode, ...parts]: Reply): Buffer {
  const body = Buffer.concat(parts);
  const head = [Buffer.of(VERSION_4_REPLY, 0), encode.short(stream), Buffer.of(opcode)];
  return Buffer.concat([...head, encode.bytes(body)]);
}

export function errorReply({ code, message, details }: CqlError): Reply {
  return [OPCODE.error, encode.int(code), encode.string(message), ...details];
}

export function supportedReply(options: Record<string, string[]>): Reply {
  const entries = Object.entries(options);
  const pairs = entries.flatMap(([name, values]) => [encode.string(name), encode.strings(values)]);
  return [OPCODE.supported, encode.short(entries.length), ...pairs];
}

export function resultReply(result: Result, table?: QualifiedName, page?: Page): Reply {
  const head: Reply = [OPCODE.result, encode.int(KIND[result.kind])];
  if (result.kind === 'void') return head;
  if (result.kind === 'keyspace') return [...head, encode.string(result.name)];
  if (result.kind === 'schema') return [...head, ...schemaChange(result)];

  const { columns, onePage } = result;
  const end = page && !onePage ? page.offset + page.size : Infinity;
  const rows = result.rows.slice(page?.offset, end);
  const more = end < result.rows.length;
  const cells = rows.flatMap((row) =>
    columns.map(({ name, type }) => encode.bytes(encodeValue(type, row[name]))),
  );
  return [
    ...head,
    encode.int(ONE_TABLE | (more ? MORE_PAGES : 0)),
    encode.int(columns.length),
    ...(more ? [encode.bytes(encode.int(end))] : []),
    ...columnSpecs(table, columns),
    encode.int(rows.length),
    Buffer.concat(cells),
  ];
}

export function preparedReply(id: Buffer, { table, variables, columns }: ParsedStatement): Reply {
  const metadata = (fields: Field[], ...between: Buffer[]): Buffer[] =>
    fields.length === 0
      ? [encode.int(between.length > 0 ? 0 : NO_METADATA), encode.int(0), ...between]
      : [
          encode.int(ONE_TABLE),
          encode.int(fields.length),
          ...between,
          ...columnSpecs(table, fields),
        ];
  const partitionKeyPositions = encode.int(0);
  return [
    OPCODE.result,
    encode.int(KIND.prepared),
    encode.shortBytes(id),
    ...metadata(variables, partitionKeyPositions),
    ...metadata(columns ?? []),
  ];
}

export function eventReply(event: ClusterEvent, port: number): Reply {
  const head: Reply = [OPCODE.event, encode.string(event.type)];
  if (event.type === 'SCHEMA_CHANGE') return [...head, ...schemaChange(event)];
  const address = encodeValue('inet', event.address) ?? Buffer.of();
  return [
    ...head,
    encode.string(event.change),
    Buffer.of(address.length),
    address,
    encode.int(port),
  ];
}

function columnSpecs(table: QualifiedName | undefined, columns: Field[]): Buffer[] {
  return [
    encode.string(table?.keyspace ?? 'system'),
    encode.string(table?.name ?? ''),
    ...columns.flatMap(({ name, type }) => [encode.string(name), encodeType(type)]),
  ];
}

function schemaChange({ change, target, keyspace, name, argumentTypes }: SchemaChange): Buffer[] {
  const texts = [change, target, keyspace, ...(name === undefined ? [] : [name])];
  return [...texts.map(encode.string), ...(argumentTypes ? [encode.strings(argumentTypes)] : [])];
}
