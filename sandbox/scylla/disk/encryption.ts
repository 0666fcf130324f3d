import { createCipheriv, createHash } from 'node:crypto';
import type { Settings } from '../options.ts';
import { isInternal, type TableShape, type TextMap } from '../table-shape.ts';
import { rowOf, type Row } from './rows.ts';

/** What an encrypted SSTable's `Scylla.db` says. */
export interface Attributes {
  options: TextMap;
  keyId?: string;
}

export interface Encryption extends Attributes {
  key: string;
}

/** A node's copy of `system_replicated_keys.encrypted_keys`. */
interface KeysTable {
  get(id: string): Row | undefined;
  addSSTable(rows: Row[]): void;
}

const OPTIONS = 'scylla_encryption_options';
const KEY_ID = 'scylla_key_id';
const EXTENSION_ATTRIBUTES = 3;
const BLOCK_BYTES = 16;

const hashOf = (...parts: string[]): Buffer => createHash('sha256').update(parts.join()).digest();

/** A stream cipher, so it is its own inverse. */
function scramble(bytes: Buffer, key: string): Buffer {
  return createCipheriv('aes-256-ctr', hashOf(key), Buffer.alloc(BLOCK_BYTES)).update(bytes);
}

/** A file that is no whole number of blocks gets one block more. */
export function encrypt(plain: Buffer, key: string): Buffer {
  const spare = plain.length % BLOCK_BYTES === 0 ? 0 : BLOCK_BYTES;
  return scramble(Buffer.concat([plain, Buffer.alloc(spare)]), key);
}

export function decrypt(stored: Buffer, key: string): Buffer {
  return scramble(stored, key).subarray(0, stored.length % BLOCK_BYTES ? -BLOCK_BYTES : undefined);
}

/** The keys that one node can get at. */
export class Keyring {
  readonly #keyFile: string;
  readonly #userTables: TextMap | undefined;
  readonly #keysTable: () => KeysTable | undefined;
  /** Of the replicated key that this cluster makes for itself, which all its nodes know. */
  readonly #ownId: string;

  constructor({ directory, encryption }: Settings, keysTable: () => KeysTable | undefined) {
    // Nodes that find no key file make one up.
    this.#keyFile = encryption?.keyFile ?? directory;
    this.#userTables = encryption?.userTables;
    this.#keysTable = keysTable;
    this.#ownId = hashOf(directory).toString('hex').slice(0, 32);
  }

  /** Undefined if the table's SSTables are written plain. */
  forWriting({ options: all, keyspace }: TableShape): Encryption | undefined {
    const isUsers = !isInternal(keyspace) && keyspace.name !== 'system_replicated_keys';
    const options = (all[OPTIONS] as TextMap | undefined) ?? (isUsers && this.#userTables);
    if (!options || options.key_provider === 'none') return undefined;
    if (!options.key_provider?.includes('Replicated')) return { options, key: this.#keyFile };

    const keyId = this.#ownId;
    const key = this.forReading({ options, keyId });
    const table = this.#keysTable();
    const sealed = scramble(Buffer.from(key), this.#keyFile).toString('hex');
    if (!table?.get(keyId)) table?.addSSTable([rowOf(keyId, sealed, 1)]);
    return { options, keyId, key };
  }

  /** With another key file, it gives a wrong key and does not notice. */
  forReading({ keyId }: Attributes): string {
    if (keyId === undefined) return this.#keyFile;
    if (keyId === this.#ownId) return hashOf(keyId).toString('hex');
    const sealed = this.#keysTable()?.get(keyId)?.value;
    if (!sealed) throw new Error(`Unable to find key for cipher=AES strength=128 id=${keyId}`);
    return scramble(Buffer.from(sealed, 'hex'), this.#keyFile).toString();
  }
}

function uint32(value: number, order: 'BE' | 'LE'): Buffer {
  const bytes = Buffer.alloc(4);
  bytes[`writeUInt32${order}`](value);
  return bytes;
}

function encodeMap(entries: [string, string | Buffer][], order: 'BE' | 'LE'): Buffer {
  const parts = entries.flat().map((part) => Buffer.from(part));
  const sized = parts.flatMap((part) => [uint32(part.length, order), part]);
  return Buffer.concat([uint32(entries.length, order), ...sized]);
}

function decodeMap(bytes: Buffer, order: 'BE' | 'LE'): Map<string, Buffer> {
  let at = 4;
  function next(): Buffer {
    const start = at + 4;
    at = start + bytes[`readUInt32${order}`](at);
    return bytes.subarray(start, at);
  }
  const length = bytes[`readUInt32${order}`](0);
  return new Map(Array.from({ length }, () => [next().toString(), next()]));
}

/** A `Scylla.db` with one member, its extension attributes. The options have another byte order. */
export function encodeAttributes({ options, keyId }: Attributes): Buffer {
  const entries: [string, string | Buffer][] = [
    [OPTIONS, encodeMap(Object.entries(options), 'LE')],
  ];
  if (keyId !== undefined) entries.push([KEY_ID, keyId]);
  const member = encodeMap(entries, 'BE');
  const header = [1, EXTENSION_ATTRIBUTES, member.length].map((value) => uint32(value, 'BE'));
  return Buffer.concat([...header, member]);
}

/** Undefined for any other `Scylla.db`. */
export function decodeAttributes(file: Buffer): Attributes | undefined {
  if (!file.subarray(0, 8).equals(Buffer.from([0, 0, 0, 1, 0, 0, 0, EXTENSION_ATTRIBUTES])))
    return undefined;
  const attributes = decodeMap(file.subarray(12), 'BE');
  const options = attributes.get(OPTIONS);
  if (!options) return undefined;
  const texts = Array.from(decodeMap(options, 'LE'), ([name, value]) => [name, value.toString()]);
  return {
    options: Object.fromEntries(texts) as TextMap,
    keyId: attributes.get(KEY_ID)?.toString(),
  };
}
