import { randomBytes } from 'node:crypto';
import { closeSync, openSync, readFileSync, readSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import type { Field } from '../table-shape.ts';
import { compareTokens } from '../token.ts';
import {
  decodeAttributes,
  decrypt,
  encodeAttributes,
  encrypt,
  type Attributes,
  type Encryption,
  type Keyring,
} from './encryption.ts';
import { filesIn } from './files.ts';
import { rowOf, type Row } from './rows.ts';
import { encodeStatistics } from './statistics.ts';

interface Identity {
  /** A file's name up to its component. */
  prefix: string;
  version: string;
  generation: string;
}

export interface SSTable extends Identity {
  directory: string;
  components: string[];
}

export interface Contents {
  /** The table's columns when the file was written. */
  columns: Field[];
  rows: Row[];
}

const NAME = /^(([a-z]{2})-(\d+|[0-9a-z]{4}_[0-9a-z]{4}_[0-9a-z]{18})-big-)(.+)$/;
const LEGACY_NAME = /^(.+-(ka)-(\d+)-)(.+)$/;
// Any other `Data.db` is opaque: it is carried, and never read.
const MAGIC = 'simulated sstable\n';

export function parseName(name: string): (Identity & { component: string }) | undefined {
  const [, prefix, version = '', generation = '', component = ''] =
    NAME.exec(name) ?? LEGACY_NAME.exec(name) ?? [];
  return prefix === undefined ? undefined : { prefix, version, generation, component };
}

export function sstablesIn(directory: string, names = filesIn(directory)): SSTable[] {
  const found = new Map<string, SSTable>();
  for (const parsed of names.map(parseName)) {
    if (!parsed) continue;
    const { component, ...identity } = parsed;
    const sstable = found.get(parsed.prefix) ?? { directory, ...identity, components: [] };
    sstable.components.push(component);
    found.set(parsed.prefix, sstable);
  }
  return [...found.values()];
}

export function pathOf({ directory, prefix }: SSTable, component: string): string {
  return join(directory, prefix + component);
}

export function removeSSTable(sstable: SSTable): void {
  for (const component of sstable.components) rmSync(pathOf(sstable, component), { force: true });
}

/** Days, seconds, tenths of microseconds and random bits, in base 36. */
export function uuidGeneration(): string {
  const now = Date.now();
  const daysSince1582 = Math.floor(now / 86_400_000) + 141_427;
  const digits = (value: number | bigint, width: number): string =>
    value.toString(36).padStart(width, '0');
  const seconds = Math.floor(now / 1000) % 86_400;
  const rest = digits((now % 1000) * 10_000, 5) + digits(randomBytes(8).readBigUInt64BE(), 13);
  return `${digits(daysSince1582, 4)}_${digits(seconds, 4)}_${rest}`;
}

export function encodeData({ columns, rows }: Contents): Buffer {
  const lines = rows
    .toSorted((a, b) => compareTokens(a.token, b.token))
    .map(({ key, value, timestamp }) => [key, value, timestamp]);
  const fields = columns.map(({ name, type }) => ({ name, type }));
  return Buffer.from(MAGIC + [fields, ...lines].map((line) => JSON.stringify(line)).join('\n'));
}

/** Writes `data` and the components that go with it. Only the digest and the TOC mean anything. */
export function writeSSTable(
  directory: string,
  { version, generation }: Omit<Identity, 'prefix'>,
  data: Buffer,
  encryption?: Encryption,
): void {
  const digest = String(crc32(data));
  const indexes = version < 'ms' ? ['Index.db', 'Summary.db'] : ['Partitions.db', 'Rows.db'];
  const fillers = [...indexes, 'Filter.db', 'CompressionInfo.db', 'Scylla.db'];
  const files: Record<string, Buffer | string> = {
    'Data.db': data,
    'Digest.crc32': digest,
    'Statistics.db': encodeStatistics(crc32(data)),
    ...Object.fromEntries(fillers.map((name) => [name, `${name} ${digest.padStart(10, '0')}\n`])),
  };
  if (encryption) {
    for (const [component, content] of Object.entries(files))
      files[component] = encrypt(Buffer.from(content), encryption.key);
    files['Scylla.db'] = encodeAttributes(encryption);
  }
  files['TOC.txt'] = [...Object.keys(files), 'TOC.txt', ''].join('\n');
  for (const [component, content] of Object.entries(files)) {
    writeFileSync(join(directory, `${version}-${generation}-big-${component}`), content);
  }
}

function attributesOf(sstable: SSTable): Attributes | undefined {
  if (!sstable.components.includes('Scylla.db')) return undefined;
  return decodeAttributes(readFileSync(pathOf(sstable, 'Scylla.db')));
}

export function isEncrypted(sstable: SSTable): boolean {
  return attributesOf(sstable) !== undefined;
}

/** Any component but the TOC and `Scylla.db`, decrypted if need be. */
function readComponent(sstable: SSTable, component: string, keyring: Keyring): Buffer {
  const [stored, attributes] = [readFileSync(pathOf(sstable, component)), attributesOf(sstable)];
  if (!attributes) return stored;
  const key = keyring.forReading(attributes);
  // A node has no check of a key: what it reads with a wrong one just makes no sense.
  if (/^\d+$/.test(decrypt(readFileSync(pathOf(sstable, 'Digest.crc32')), key).toString()))
    return decrypt(stored, key);
  throw new Error(
    `sstables::malformed_sstable_exception (cannot parse ${pathOf(sstable, component)})`,
  );
}

export function isSimulated(sstable: SSTable, keyring?: Keyring): boolean {
  if (!sstable.components.includes('Data.db')) return false;
  if (keyring && isEncrypted(sstable))
    return readComponent(sstable, 'Data.db', keyring).toString('utf8', 0, MAGIC.length) === MAGIC;
  const head = Buffer.alloc(MAGIC.length);
  const file = openSync(pathOf(sstable, 'Data.db'), 'r');
  readSync(file, head);
  closeSync(file);
  return head.toString() === MAGIC;
}

/** Undefined for an opaque SSTable. */
export function readContents(sstable: SSTable, keyring?: Keyring): Contents | undefined {
  if (!isSimulated(sstable, keyring)) return undefined;
  const path = pathOf(sstable, 'Data.db');
  const data = keyring ? readComponent(sstable, 'Data.db', keyring) : readFileSync(path);
  const [, header = '', ...lines] = data.toString().split('\n');
  try {
    return {
      columns: JSON.parse(header) as Field[],
      rows: lines.map((line) => rowOf(...(JSON.parse(line) as Parameters<typeof rowOf>))),
    };
  } catch (cause) {
    throw new Error(`sstables::malformed_sstable_exception (cannot parse ${path})`, { cause });
  }
}
