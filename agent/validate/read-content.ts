import { posix } from 'node:path';
import { parseVersionedName } from '../../common/backup-format/file-version.ts';
import { sameChecksum } from '../../common/backup-format/manifest.ts';
import { sumOf } from '../../common/sum.ts';
import type { Damage, Inspection } from '../../openapi/node-api/validate.ts';
import type { Bucket, TransferOptions } from '../bucket/bucket.ts';
import { keepIfUndecryptable, Undecryptable } from '../bucket/checksum.ts';
import { checksumObject, readObject } from '../bucket/object-reads.ts';
import { readKeyPlace } from '../catalogue/stored-encryption.ts';
import { parseDigest } from '../sstable/components.ts';
import type { FileUse } from './file-uses.ts';
import { inspectEach } from './inspect-each.ts';

/** The named files with all their versions, and others at random until `percent` of the bytes. */
export function chooseFiles(
  uses: readonly FileUse[],
  percent: number,
  named: readonly string[],
): FileUse[] {
  if (percent === 0 && named.length === 0) return [];
  const wanted = new Set(named.map(plainKey));
  let missingBytes = (bytesOf(uses) * percent) / 100;
  return uses
    .map((use) => ({ use, order: Math.random() }))
    .sort((a, b) => a.order - b.order)
    .map(({ use }) => use)
    .filter((use) => {
      const isSampled = missingBytes > 0 || percent === 100;
      missingBytes -= use.storedSize ?? 0;
      const keys = [use.key, ...(use.digests?.keys() ?? [])];
      return isSampled || keys.some((key) => wanted.has(plainKey(key)));
    });
}

export function bytesOf(uses: readonly FileUse[]): number {
  return sumOf(uses, ({ storedSize }) => storedSize ?? 0);
}

export async function readContent(
  bucket: Bucket,
  uses: readonly FileUse[],
  options: TransferOptions,
): Promise<Inspection & { uncompared: number }> {
  const uncompared = new Set<string>();
  const inspection = await inspectEach(uses, options, (use) =>
    compare(bucket, use, options, uncompared),
  );
  return { ...inspection, uncompared: uncompared.size };
}

async function compare(
  bucket: Bucket,
  { key, tags, checksum, digests }: FileUse,
  options: TransferOptions,
  uncompared: Set<string>,
): Promise<Damage[]> {
  const found = { kind: 'content', evident: false } as const;
  const actual = await checksumObject(bucket, key, options).catch(keepIfUndecryptable);
  if (actual instanceof Undecryptable) return [{ ...found, key, tags, problem: actual.problem }];
  if (checksum) {
    const problem = `has the CRC-32 ${actual.crc32}, expected ${checksum.crc32}`;
    return sameChecksum(actual, checksum) ? [] : [{ ...found, key, tags, problem }];
  }
  const damage: Damage[] = [];
  for (const [digestKey, { tags: users, metadataKey }] of digests ?? []) {
    const digest = parseDigest(await readObject(bucket, digestKey, { signal: options.signal }));
    if (digest === actual.crc32) continue;
    if (await readKeyPlace(bucket, metadataKey, options.signal)) {
      // Only a node with the key can check an encrypted SSTable against its digest.
      uncompared.add(key);
    } else if (digest === undefined) {
      damage.push({ ...found, key: digestKey, tags: users, problem: 'holds no CRC-32' });
    } else {
      const problem = `has the CRC-32 ${actual.crc32}, but ${posix.basename(digestKey)} says ${digest}`;
      damage.push({ ...found, key, tags: users, problem });
    }
  }
  return damage;
}

function plainKey(key: string): string {
  return parseVersionedName(key)?.name ?? key;
}
