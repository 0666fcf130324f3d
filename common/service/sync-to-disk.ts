import { open } from 'node:fs/promises';
import { codeOf } from '../errors.ts';

export async function syncFile(path: string): Promise<void> {
  const file = await open(path);
  await file.sync().finally(() => file.close());
}

/** Makes the names in it outlast a power cut. */
export function syncDirectory(path: string): Promise<void> {
  return syncFile(path).catch((error: unknown) => {
    // Some network file systems cannot sync a directory; their renames are durable anyway.
    if (codeOf(error) !== 'EINVAL' && codeOf(error) !== 'ENOTSUP') throw error;
  });
}
