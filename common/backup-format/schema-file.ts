import { z } from 'zod';
import { gzipText, parseGzippedJson } from './gzip-json.ts';

/** A row of `DESCRIBE SCHEMA WITH INTERNALS`. */
export const schemaRowShape = z.object({
  /** CQL-quoted where needed, as is `name`. Empty for roles and service levels. */
  keyspace: z.string(),
  type: z.string(),
  name: z.string(),
  /** One or more statements. */
  cql_stmt: z.string(),
});
export type SchemaRow = z.output<typeof schemaRowShape>;

const awsObject = z.record(z.string(), z.unknown());

/** Inner keys are spelt as in DynamoDB's API. Unset members may be absent, `null` or `""`. */
export const alternatorTableShape = z.object({
  /** A `TableDescription`. */
  describe: awsObject,
  tags: z.array(z.object({ Key: z.string(), Value: z.string() })).nullish(),
  /** A `TimeToLiveDescription`. */
  ttl: awsObject.nullish(),
});
export type AlternatorTableSchema = z.output<typeof alternatorTableShape>;

export function encodeCqlSchema(rows: readonly SchemaRow[]): Promise<Buffer> {
  return gzipText(JSON.stringify(rows));
}

export async function decodeCqlSchema(bytes: Uint8Array): Promise<SchemaRow[]> {
  return (await parseGzippedJson(bytes, z.array(schemaRowShape).nullable())) ?? [];
}

export function encodeAlternatorSchema(tables: readonly AlternatorTableSchema[]): Promise<Buffer> {
  return gzipText(JSON.stringify(tables.length === 0 ? {} : { tables }));
}

export async function decodeAlternatorSchema(bytes: Uint8Array): Promise<AlternatorTableSchema[]> {
  const file = z.object({ tables: z.array(alternatorTableShape).nullish() });
  return (await parseGzippedJson(bytes, file)).tables ?? [];
}
