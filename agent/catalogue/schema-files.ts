import {
  schemaKey,
  type BackupId,
  type SchemaKind,
} from '../../common/backup-format/bucket-layout.ts';
import type { BackupRecord } from '../../common/backup-format/manifest.ts';
import { decodeAlternatorSchema, decodeCqlSchema } from '../../common/backup-format/schema-file.ts';
import { failed, kindOf, messageOf } from '../../common/errors.ts';
import type { BackupSchema } from '../../openapi/node-api/catalogue.ts';
import type { Bucket, CallOptions } from '../bucket/bucket.ts';
import { EMPTY_CHECKSUM, extendChecksum, requireChecksum } from '../bucket/checksum.ts';
import { readObject } from '../bucket/object-reads.ts';

/** A file that the manifests recorded must exist and match its checksum; any other may be absent. */
export async function readSchemaFiles(
  bucket: Bucket,
  id: BackupId,
  recorded: BackupRecord['schema_files'],
  options?: CallOptions,
): Promise<BackupSchema> {
  async function read<Content>(
    kind: SchemaKind,
    decode: (bytes: Uint8Array) => Promise<Content>,
  ): Promise<Content | undefined> {
    const key = schemaKey(id, kind);
    const subject = `the schema file ${bucket.name}/${key}`;
    const expected = recorded.find(({ path }) => path === key);
    const bytes = await readObject(bucket, key, options).catch((error: unknown) => {
      if (kindOf(error) !== 'not_found') throw error;
      if (expected) throw failed(`${subject} is missing`, error);
    });
    if (!bytes) return undefined;
    requireChecksum(subject, extendChecksum(EMPTY_CHECKSUM, bytes), expected);
    return decode(bytes).catch((error: unknown) => {
      throw failed(`${subject} is damaged: ${messageOf(error)}`, error);
    });
  }
  return {
    cql: await read('cql', decodeCqlSchema),
    alternator: await read('alternator', decodeAlternatorSchema),
  };
}
