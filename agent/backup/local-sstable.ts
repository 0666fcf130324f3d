import { closeSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Checksum, ManifestTable } from '../../common/backup-format/manifest.ts';
import {
  keyPlaceOf,
  METADATA_COMPONENT,
  type KeyPlace,
} from '../../common/backup-format/sstable-encryption.ts';
import { KiB, MiB } from '../../common/byte-size.ts';
import { failed, messageOf } from '../../common/errors.ts';
import { groupBy } from '../../common/group-by.ts';
import { sumOf } from '../../common/sum.ts';
import { EMPTY_CHECKSUM, extendChecksum } from '../bucket/checksum.ts';
import { openToRead, readInto } from '../bucket/local-disk.ts';
import { parseDigest } from '../sstable/components.ts';
import { parseSSTableName } from '../sstable/file-name.ts';
import type { Ledger, LocalTable } from './local-snapshot.ts';

const LARGEST_DIGEST = KiB;

/** A file of the snapshot, and the plain key that it is bound for. */
export interface Component {
  name: string;
  /** Among the table's files in the manifest. */
  position: number;
  /** `Data.db`, `Digest.crc32`, … */
  kind: string;
  key: string;
  path: string;
  size: number;
}

export interface LocalSSTable {
  hasUuidGeneration: boolean;
  components: Component[];
  size: number;
}

export function isData({ kind }: Component): boolean {
  return kind === 'Data.db';
}

export function isDigest({ kind }: Component): boolean {
  return kind.startsWith('Digest.');
}

/** An SSTable that waits its turn, in as little memory as will do. */
export interface PendingSSTable {
  /** Of its components among the table's files. */
  positions: number[];
  size: number;
}

/** The SSTables of a table that the bucket is not yet known to hold. */
export function pendingSSTables(
  { files, drydock }: ManifestTable,
  ledger: Ledger,
): PendingSSTable[] {
  const byBase = groupBy(files.keys(), (position) => {
    const name = files[position] ?? '';
    return ledger.has(name) ? undefined : parseSSTableName(name)?.base;
  });
  byBase.delete(undefined);
  return Array.from(byBase.values(), (positions) => ({
    positions,
    size: sumOf(positions, (position) => drydock?.sizes[position] ?? 0),
  }));
}

export function locateSSTable(
  { positions, size }: PendingSSTable,
  { entry, local }: { entry: ManifestTable; local: LocalTable },
  prefix: string,
): LocalSSTable {
  let hasUuidGeneration = false;
  const components = positions.map((position): Component => {
    const name = entry.files[position] ?? '';
    const parsed = parseSSTableName(name);
    if (parsed?.hasUuidGeneration) hasUuidGeneration = true;
    return {
      name,
      position,
      kind: parsed?.component ?? '',
      key: prefix + name,
      path: local.pathOf(name),
      size: entry.drydock?.sizes[position] ?? 0,
    };
  });
  return { hasUuidGeneration, components, size };
}

/** What an SSTable's small components tell of it. */
export interface Summary {
  /** Those of the components that were read. */
  checksums: Map<Component, Checksum>;
  /** The CRC-32 of `Data.db`. Unknown if that is encrypted, and the oldest formats have other digests. */
  dataCrc32?: number;
  /** Set if it is encrypted. */
  keyPlace?: KeyPlace;
}

export async function readSummary({ components }: LocalSSTable): Promise<Summary> {
  const checksums = new Map<Component, Checksum>();
  async function read(component: Component, length: number): Promise<Buffer> {
    const bytes = await withFile(component, (file) =>
      readInto(file, Buffer.allocUnsafe(length), 0),
    );
    checksums.set(component, extendChecksum(EMPTY_CHECKSUM, bytes));
    return bytes;
  }

  // The event loop gets a turn for each SSTable, whose tiny files are read without one.
  await nextTurn();
  const metadata = components.find(({ kind }) => kind === METADATA_COMPONENT);
  const keyPlace = metadata && keyPlaceOf(await read(metadata, metadata.size));
  const digest = components.find(isDigest);
  const bytes = digest && (await read(digest, Math.min(digest.size, LARGEST_DIGEST)));
  if (keyPlace || !bytes || digest.kind !== 'Digest.crc32') return { checksums, keyPlace };
  const dataCrc32 = parseDigest(bytes);
  if (dataCrc32 === undefined) throw rottenSSTable(`${digest.path} holds no CRC-32`);
  return { checksums, dataCrc32 };
}

/**
 * The file may hold the only copy of some rows, so the advice is never to part with it. Nor is it to
 * scrub: Cassandra 5.0 then drops sound partitions, and can hang.
 */
export function rottenSSTable(problem: string, cause?: unknown): Error {
  return failed(
    `${problem}; the SSTable may be damaged on this node: keep its files, and check the disk; until it is mended, stop this node's agent to back up from the other replicas`,
    cause,
  );
}

export function checksumFile(
  { path, size }: Pick<Component, 'path' | 'size'>,
  signal: AbortSignal,
): Promise<Checksum> {
  return withFile({ path }, async (file) => {
    const buffer = Buffer.allocUnsafe(Math.min(size, MiB));
    let checksum = EMPTY_CHECKSUM;
    while (checksum.size < size) {
      signal.throwIfAborted();
      const bytes = await readInto(file, buffer, checksum.size);
      if (bytes.length === 0) break;
      checksum = extendChecksum(checksum, bytes);
    }
    return checksum;
  }).catch((error: unknown) => {
    signal.throwIfAborted();
    throw error;
  });
}

async function withFile<Result>(
  { path }: Pick<Component, 'path'>,
  read: (file: number) => Promise<Result>,
): Promise<Result> {
  let file: number | undefined;
  try {
    file = await openToRead(path);
    return await read(file);
  } catch (error) {
    throw failed(`cannot read ${path}: ${messageOf(error)}`, error);
  } finally {
    if (file !== undefined) closeSync(file);
  }
}
