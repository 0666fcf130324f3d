import { parseSchemaKey } from '../../common/backup-format/bucket-layout.ts';
import { decodeAlternatorSchema, decodeCqlSchema } from '../../common/backup-format/schema-file.ts';
import { messageOf } from '../../common/errors.ts';
import type { Damage, Inspection, SchemaFile } from '../../openapi/node-api/validate.ts';
import type { Bucket, CallOptions } from '../bucket/bucket.ts';
import {
  EMPTY_CHECKSUM,
  extendChecksum,
  keepIfUndecryptable,
  Undecryptable,
} from '../bucket/checksum.ts';
import { readObject } from '../bucket/object-reads.ts';
import { undefinedIfAbsent } from '../bucket/store-errors.ts';
import { inspectEach } from './inspect-each.ts';

/** They are small, so they are always read. */
export function inspectSchemaFiles(
  bucket: Bucket,
  files: readonly SchemaFile[],
  options: CallOptions,
): Promise<Inspection> {
  return inspectEach(files, options, async (file) => {
    const id = parseSchemaKey(file.key);
    if (!id) return [];
    const bytes = await readObject(bucket, file.key, options)
      .catch(undefinedIfAbsent)
      .catch(keepIfUndecryptable);
    const fault = await faultOf(
      file,
      bytes,
      id.kind === 'cql' ? decodeCqlSchema : decodeAlternatorSchema,
    );
    if (!fault) return [];
    const evident = file.expected !== undefined && fault.kind !== 'content';
    return [{ ...fault, key: file.key, tags: [id.tag], evident }];
  });
}

async function faultOf(
  { expected }: SchemaFile,
  bytes: Buffer | Undecryptable | undefined,
  decode: (bytes: Buffer) => Promise<unknown>,
): Promise<Pick<Damage, 'kind' | 'problem'> | undefined> {
  if (!bytes) return { kind: 'missing', problem: 'is missing' };
  if (bytes instanceof Undecryptable) return { kind: 'content', problem: bytes.problem };
  const { size, crc32 } = extendChecksum(EMPTY_CHECKSUM, bytes);
  if (expected && size !== expected.size)
    return { kind: 'size', problem: `has ${size} bytes, expected ${expected.size}` };
  if (expected && crc32 !== expected.crc32) {
    return { kind: 'content', problem: `has the CRC-32 ${crc32}, expected ${expected.crc32}` };
  }
  return decode(bytes).then(
    () => undefined,
    (error: unknown) => ({ kind: 'content', problem: `is not a schema file: ${messageOf(error)}` }),
  );
}
