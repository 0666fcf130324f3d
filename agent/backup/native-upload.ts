import { posix } from 'node:path';
import { tablePrefix } from '../../common/backup-format/bucket-layout.ts';
import type { Location } from '../../common/backup-format/location.ts';
import { sumOf } from '../../common/sum.ts';
import type { NativeTransfer } from '../engine/engine.ts';
import { SNAPSHOT_EXTRAS, type LocalTable, type StoredFile } from './local-snapshot.ts';
import { checksumFile } from './local-sstable.ts';
import { deleteUnlessProtected } from './protection.ts';
import type { SSTablePlan } from './sstable-plan.ts';
import type { NodeBackup } from './upload-state.ts';

export interface NativeRoute {
  transfer: NativeTransfer;
  store: string;
  location: Location;
}

/** The database overwrites whatever it finds, so it only gets SSTables whose names are all free. */
export function canGoNatively({ steps }: SSTablePlan): boolean {
  return steps.every(({ action }) => action === 'send');
}

/** Has the database upload a table's snapshot, in which only the SSTables of `plans` are left. */
export async function uploadNatively(
  { bucket, id, signal }: NodeBackup,
  { transfer, store, location }: NativeRoute,
  table: LocalTable,
  plans: SSTablePlan[],
  onBytes: (bytes: number) => void,
): Promise<StoredFile[]> {
  const files: StoredFile[] = [];
  for (const step of plans.flatMap(({ steps }) => steps)) {
    const { name, size } = step.component;
    const known = step.action === 'reuse' ? undefined : step.expectedCrc32;
    const crc32 = known ?? (await checksumFile(step.component, signal)).crc32;
    files.push({ name, size, crc32, sent: true });
  }

  const prefix = tablePrefix(id, table);
  const total = sumOf(files, ({ size }) => size);
  let reported = 0;
  const reportUpTo = (bytes: number): void => {
    const reached = Math.max(Math.min(bytes, total), reported);
    onBytes(reached - reported);
    reported = reached;
  };
  const target = {
    keyspace: table.keyspace,
    table: table.table,
    tag: id.tag,
    store,
    bucket: location.bucket,
    prefix: posix.join(location.prefix, prefix.slice(0, -1)),
  };
  try {
    await transfer.backup(target, reportUpTo, signal);
  } finally {
    // The database uploads the whole directory.
    for (const name of SNAPSHOT_EXTRAS) await deleteUnlessProtected(bucket, prefix + name);
  }
  reportUpTo(total);
  return files;
}
