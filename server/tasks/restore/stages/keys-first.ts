import { isKeysTable, KEYS_TABLE } from '../../../../common/backup-format/sstable-encryption.ts';
import { forgetRepairProgress } from '../../repair/checkpoint.ts';
import type { RestorePlan, Source } from '../plan/restore-plan.ts';
import type { Run } from '../run-state.ts';
import { repair } from './repair.ts';

/**
 * Transfers `sources`, the encryption keys before the tables. A node looks for an SSTable's key in
 * its own copy of their table, and a load reaches one replica, so a repair comes in between.
 */
export async function transferKeysFirst(
  run: Run,
  plan: RestorePlan,
  sources: readonly Source[],
  transfer: (some: readonly Source[]) => Promise<void>,
): Promise<void> {
  const holdsKeys = ({ target, sstables }: Source): boolean =>
    isKeysTable(target) && sstables.length > 0;
  const keys = sources.filter(holdsKeys);
  const others = sources.filter((source) => !holdsKeys(source));
  if (keys.length > 0) await transfer(keys);
  if (others.length === 0) return;
  // By the plan, since an earlier run may have ended between the load and the repair.
  if (plan.sources.some(holdsKeys)) {
    await repair(run, [KEYS_TABLE]);
    await forgetRepairProgress(run.context.checkpoints);
    run.ledger.repairProgress = undefined;
  }
  await transfer(others);
}
