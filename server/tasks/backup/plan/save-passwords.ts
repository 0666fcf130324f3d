import type { BackupOptions } from '../options.ts';
import type { Target } from './target.ts';

/** Every location gets the same file of roles, so by default one that is plain keeps hashes out of all. */
export function savesPasswords({ savePasswords }: BackupOptions, target: Target): boolean {
  return savePasswords ?? target.encryptionKeys !== undefined;
}
