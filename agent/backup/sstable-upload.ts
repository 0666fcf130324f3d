import { versionedName } from '../../common/backup-format/file-version.ts';
import { mapSettled } from '../../common/concurrency.ts';
import { conflict, failed } from '../../common/errors.ts';
import type { Written } from '../bucket/bucket.ts';
import { ChecksumMismatch, requireChecksum } from '../bucket/checksum.ts';
import { ObjectArchived } from '../bucket/store-errors.ts';
import type { StoredFile } from './local-snapshot.ts';
import { checksumFile, isDigest, rottenSSTable, type Component } from './local-sstable.ts';
import { describeProtection } from './protection.ts';
import type { BucketView, SSTablePlan, Step } from './sstable-plan.ts';
import type { TransferSlots } from './transfer-slots.ts';

type Sending = Exclude<Step, { action: 'reuse' }>;

export interface Sender extends BucketView {
  tag: string;
  /** Shared by all the files of the node. */
  slots: TransferSlots;
}

/**
 * Carries out a plan in an order that a crash at any point leaves sound: every displaced copy is
 * saved before anything is overwritten, and the digest is stored only beside the files it describes.
 */
export async function uploadSSTable(
  sender: Sender,
  { steps }: SSTablePlan,
  onBytes: (bytes: number) => void,
): Promise<StoredFile[]> {
  const displaced = steps
    .filter(({ action }) => action === 'displace')
    .map((step) => step.component);
  await mapSettled(displaced, (component) =>
    sender.slots.forFile(component)(keepVersion, sender, component),
  );
  const oldDigest = displaced.find(isDigest);
  if (oldDigest) await sender.bucket.delete([oldDigest.key], { signal: sender.signal });

  const store = async (step: Step): Promise<StoredFile> => {
    const { name } = step.component;
    if (step.action === 'reuse') return { name, ...step.checksum, sent: false };
    const checksum = await sender.slots.forFile(step.component)(
      step.action === 'mend' ? mend : send,
      sender,
      step,
      onBytes,
    );
    return { name, ...checksum, sent: true };
  };
  const digests = steps.filter(({ component }) => isDigest(component));
  const others = steps.filter((step) => !digests.includes(step));
  return [...(await mapSettled(others, store)), ...(await mapSettled(digests, store))];
}

async function keepVersion(
  { bucket, stored, lastUses, tag, signal }: Sender,
  { name, key }: Component,
): Promise<void> {
  const version = versionedName(key, tag);
  if (stored.sizes.has(versionedName(name, tag))) return;
  const size = stored.sizes.get(name);
  if (size === undefined) {
    // The copy is lost. Without a version, the backups that used it would be given our bytes.
    if (lastUses.has(name)) await bucket.put(version, new Uint8Array(), { signal });
    return;
  }
  const protection = await describeProtection(bucket, key, { signal });
  if (protection !== undefined) {
    const otherKey = bucket.encryption ? ', or must send it under another key' : '';
    throw conflict(
      `the node has reused the name of ${bucket.name}/${key} for other bytes${otherKey}, but the stored file is ${protection}; compact the table to give its SSTables new names`,
    );
  }
  await bucket.copy(key, version, { signal });
  if ((await bucket.stat(version, { signal }))?.size !== size) {
    await bucket.delete([version], { signal });
    throw failed(`the copy ${bucket.name}/${version} did not arrive whole`);
  }
}

/** Azure replaces no archived blob. That copy goes only once the node's is seen to be sound. */
async function mend(
  sender: Sender,
  step: Sending,
  onProgress: (bytes: number) => void,
): Promise<Written> {
  const { bucket, signal } = sender;
  const { component, expectedCrc32 } = step;
  try {
    return await send(sender, step, onProgress);
  } catch (error) {
    if (!(error instanceof Error && error.cause instanceof ObjectArchived)) throw error;
    if ((await checksumFile(component, signal)).crc32 !== expectedCrc32)
      throw rottenSSTable(`${component.path} differs from its archived copy`);
    await bucket.delete([component.key], { signal });
    return send(sender, step, onProgress);
  }
}

async function send(
  { bucket, rateLimiter, signal }: Sender,
  { component: { key, path, size }, expectedCrc32, keyId }: Sending,
  onProgress: (bytes: number) => void,
): Promise<Written> {
  signal.throwIfAborted();
  try {
    const checksum = await bucket.put(
      key,
      { path },
      { expectedCrc32, keyId, rateLimiter, onProgress, signal },
    );
    requireChecksum(path, checksum, { size });
    return checksum;
  } catch (error) {
    throw error instanceof ChecksumMismatch ? rottenSSTable(error.message, error) : error;
  }
}
