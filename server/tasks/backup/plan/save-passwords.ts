import { mapSettled } from '../../../../common/concurrency.ts';
import { isEncrypted } from '../../../catalogue/encrypted-location.ts';
import type { BackupOptions } from '../options.ts';
import type { Target } from './target.ts';

/** Every location gets the same file of roles, so by default one that is plain keeps hashes out of all. */
export async function savesPasswords(
  { savePasswords }: BackupOptions,
  { nodes }: Pick<Target, 'nodes'>,
): Promise<boolean> {
  if (savePasswords !== undefined) return savePasswords;
  return (await mapSettled(nodes, (node) => isEncrypted(node, node.location))).every(Boolean);
}
