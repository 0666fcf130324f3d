import type { TableName } from '../tables/table-name.ts';
import { summarize } from '../text/summarize.ts';

/**
 * Where the key of an SSTable is that ScyllaDB encrypted at rest: `external` in a file or a key
 * service, `replicated` in `KEYS_TABLE`, encrypted in turn with a key file.
 */
export const KEY_PLACES = ['external', 'replicated'] as const;
export type KeyPlace = (typeof KEY_PLACES)[number];

export const KEYS_TABLE: TableName = {
  keyspace: 'system_replicated_keys',
  table: 'encrypted_keys',
};

/** It and the TOC stay plain. The digest is encrypted too, and was taken before encryption. */
export const METADATA_COMPONENT = 'Scylla.db';

// Ten digits and a line break. Encryption adds a block of 16 bytes.
const LONGEST_PLAIN_DIGEST = 11;

export function isKeysTable({ keyspace, table }: TableName): boolean {
  return keyspace === KEYS_TABLE.keyspace && table === KEYS_TABLE.table;
}

/** The name of the `Scylla.db` beside any component. */
export function metadataNameOf(name: string): string {
  return name.replace(/[^-]*$/, METADATA_COMPONENT);
}

/** Spares a look into every SSTable where a listing has to do. */
export function looksLikeEncryptedDigest(name: string, size: number | undefined): boolean {
  return name.endsWith('-Digest.crc32') && (size ?? 0) > LONGEST_PLAIN_DIGEST;
}

/** Reads a `Scylla.db`. Undefined if its SSTable is not encrypted. */
export function keyPlaceOf(metadata: Buffer): KeyPlace | undefined {
  const options = attributeOf(metadata, 'scylla_encryption_options')?.toString('latin1');
  if (options === undefined) return undefined;
  // The default provider differs by release, and of the two only the replicated one numbers its keys.
  const isReplicated = options.includes('key_provider')
    ? /ReplicatedKeyProviderFactory/i.test(options)
    : attributeOf(metadata, 'scylla_key_id') !== undefined;
  return isReplicated ? 'replicated' : 'external';
}

export function keysAreNotInBackup(tables: Iterable<string>): string {
  return `the keys of tables that are encrypted at rest are not in the backup (${summarize([...tables].sort())})`;
}

/** An attribute's name and value each follow their length, which has four bytes. */
function attributeOf(metadata: Buffer, name: string): Buffer | undefined {
  const label = Buffer.concat([Buffer.from([0, 0, 0, name.length]), Buffer.from(name)]);
  const at = metadata.indexOf(label);
  const start = at + label.length + 4;
  if (at < 0 || start > metadata.length) return undefined;
  return metadata.subarray(start, start + metadata.readUInt32BE(start - 4));
}
