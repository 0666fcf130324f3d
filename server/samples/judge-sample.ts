import type {
  SampledCell,
  SampledColumn,
  SampledRow,
} from '../../common/backup-format/samples-file.ts';
import { MINUTE, SECOND } from '../../common/time/duration.ts';

// Each node expires cells by its own clock.
const EXPIRY_MARGIN_MS = MINUTE;

/**
 * - `found`: as it was.
 * - `overwritten`: it is there, with a later value.
 * - `lost`: missing or wrong, though the backup must hold it.
 * - `doubtful`: missing or different, but it may have expired, or changed during the backup.
 * - `excused`: it has expired, or its columns are gone.
 */
export type Verdict = 'found' | 'overwritten' | 'lost' | 'doubtful' | 'excused';

/** A sampled column that the restored table has too. */
export interface SharedColumn extends SampledColumn {
  /** Its place among the sample's cells. */
  at: number;
  sameShape: boolean;
  /** Cells written up to then went when the column was dropped. */
  droppedUpTo?: bigint;
}

/** `found` has a cell for each of `shared`. `sampled` are all the columns of the sample. */
export function judgeSample(
  sample: SampledRow,
  found: SampledRow | undefined,
  { sampled, shared }: { sampled: readonly SampledColumn[]; shared: readonly SharedColumn[] },
  { readAt, now }: { readAt: number; now: number },
): Verdict {
  const expected = shared.flatMap((column, position) => {
    const cell = sample.cells[column.at];
    if (!cell) return [];
    const [, written, expires] = cell;
    const isDropped =
      column.droppedUpTo !== undefined && column.droppedUpTo >= BigInt(written ?? readAt * 1000);
    const hasExpired = expires > 0 && expires * SECOND <= now + EXPIRY_MARGIN_MS;
    return isDropped || hasExpired ? [] : { column, cell, restored: found?.cells[position] };
  });

  if (!found) {
    if (expected.some(({ column }) => provesRow(column))) return 'lost';
    const hadOwnCells = sampled.some(({ kind }, at) => kind !== 'static' && sample.cells[at]);
    const mayLive = expected.some(({ column }) => column.kind === 'multi') || !hadOwnCells;
    return mayLive ? 'doubtful' : 'excused';
  }
  const wrong = expected.filter(({ column, cell, restored }) => !agrees(cell, restored, column));
  if (wrong.some(({ cell: [, written] }) => written !== null)) return 'lost';
  if (wrong.length > 0) return 'doubtful';
  const isLater = expected.some(
    ({ cell, restored }) => cell[1] !== restored?.[1] && cell[0] !== restored?.[0],
  );
  return isLater ? 'overwritten' : 'found';
}

/** Whether a live cell of the column shows that its row is there. Counters never expire. */
export function provesRow({ kind }: SampledColumn): boolean {
  return kind === 'plain' || kind === 'counter';
}

function agrees(
  [digest, written]: SampledCell,
  restored: SampledCell | null | undefined,
  { sameShape }: SharedColumn,
): boolean {
  if (!restored) return false;
  const [digestNow, writtenNow] = restored;
  if (written !== null && writtenNow !== null && written !== writtenNow)
    return BigInt(writtenNow) > BigInt(written);
  return !sameShape || digest === null || digestNow === null || digest === digestNow;
}
