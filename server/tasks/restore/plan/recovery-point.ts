import { invalid, notFound } from '../../../../common/errors.ts';
import { MINUTE, SECOND } from '../../../../common/time/duration.ts';
import type { RecoveryPoint } from '../../../../openapi/manager-api/restore.ts';
import type { StoredBackup } from '../../../catalogue/stored-backup.ts';

// The nodes' clocks may differ from the one that the user read.
const CLOCK_MARGIN_MS = 3 * SECOND;
// For backups that do not record it. A snapshot flushes first, and nodes may take turns.
const ASSUMED_SNAPSHOT_MS = 10 * MINUTE;

function spanOf({ record, takenAt }: StoredBackup): {
  began: number;
  ended: number;
  estimated: boolean;
} {
  const nodes = record?.nodes ?? [];
  const began = Math.min(...nodes.map((node) => Date.parse(node.snapshot_began ?? '')));
  const ended = Math.max(...nodes.map((node) => Date.parse(node.snapshot_ended ?? '')));
  // No snapshot ends before its tag, whatever the nodes' clocks say.
  return Number.isFinite(began + ended)
    ? { began, ended: Math.max(ended, takenAt), estimated: false }
    : { began: takenAt, ended: takenAt + ASSUMED_SNAPSHOT_MS, estimated: true };
}

/** Whether the backup holds no write that was made at or after the time. */
export function endsBefore(backup: StoredBackup, at: string): boolean {
  return spanOf(backup).ended + CLOCK_MARGIN_MS <= Date.parse(at);
}

export function recoveryPointOf(
  backup: StoredBackup,
  at: string | undefined,
): RecoveryPoint | undefined {
  if (at === undefined) return undefined;
  const { began, ended, estimated } = spanOf(backup);
  return {
    at,
    began: new Date(began).toISOString(),
    ended: new Date(ended).toISOString(),
    estimated,
  };
}

export function refuseFuture(at: string, now: number): void {
  if (Date.parse(at) <= now + CLOCK_MARGIN_MS) return;
  throw invalid(
    `at: ${at} is in the future, since the server's clock says ${new Date(now).toISOString()}; check the time zone, or use -T latest`,
  );
}

/** `later` are the complete backups, all of which ended too late. */
export function noPointBefore(at: string, where: string, later: readonly StoredBackup[]): Error {
  const [oldest] = later.toSorted((a, b) => spanOf(a).ended - spanOf(b).ended);
  const advice = oldest
    ? `the oldest, ${oldest.tag}, serves times from ${new Date(spanOf(oldest).ended + CLOCK_MARGIN_MS).toISOString()} on`
    : 'see "sctool backup list"';
  return notFound(
    `${where} holds no complete backup whose snapshots ended before ${at}; ${advice}`,
  );
}

/** Whoever compares tags with the time expects another backup, and must hear why it is this one. */
export function explainPoint(
  chosen: StoredBackup,
  at: string,
  later: readonly StoredBackup[],
): string[] {
  const assumption = `its tag is only a lower bound, and ${ASSUMED_SNAPSHOT_MS / MINUTE} minutes are allowed for them`;
  const passedOver = later
    .filter(({ takenAt }) => takenAt > chosen.takenAt && takenAt <= Date.parse(at))
    .map((backup) => {
      const { ended, estimated } = spanOf(backup);
      const cause = estimated
        ? `it does not record when its snapshots ended, so ${assumption}`
        : `its last snapshot ended at ${new Date(ended).toISOString()}, and clocks get a margin of ${CLOCK_MARGIN_MS / SECOND} s`;
      return `--at passes over ${backup.tag}, which may hold later writes: ${cause}; to take it anyway, use -T ${backup.tag}`;
    });
  if (!spanOf(chosen).estimated) return passedOver;
  return [
    `backup ${chosen.tag} does not record when its snapshots ended, so ${assumption}`,
    ...passedOver,
  ];
}
