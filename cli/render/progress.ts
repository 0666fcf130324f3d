import { formatSpan } from '../../common/time/wire-time.ts';
import type { RunProgressReply } from '../../openapi/manager-api/run.ts';
import type { TaskType } from '../../openapi/manager-api/wire-constants.ts';
import { lines, section } from '../format/lines.ts';
import { backupProgress } from './backup-progress.ts';
import { drillProgress } from './drill.ts';
import { oneToOneProgress } from './one-to-one-progress.ts';
import { outstandingLines } from './outstanding-changes.ts';
import type { ProgressKind, ProgressView } from './progress-kind.ts';
import { repairProgress } from './repair-progress.ts';
import { restoreProgress } from './restore-progress.ts';
import { runHeader } from './run-header.ts';
import { tabletRepairProgress } from './tablet-repair-progress.ts';
import { validateProgress } from './validate-progress.ts';

const KINDS: Partial<Record<TaskType, ProgressKind>> = {
  backup: backupProgress,
  validate_backup: validateProgress,
  restore: restoreProgress,
  '1_1_restore': oneToOneProgress,
  drill: drillProgress,
  repair: repairProgress,
  tablet_repair: tabletRepairProgress,
};

export function renderProgress(report: RunProgressReply, view: ProgressView): string {
  const body = withKind(report, (kind, progress) => kind.render(report.run, progress, view));
  const remarks = lines(
    section('Notices:', report.run.notices),
    outstandingLines(report.outstanding_changes),
  );
  return lines(body ?? runHeader(report.run)) + (remarks && `\n${remarks}`);
}

/** The end of `--wait`. The cause of a failure is left to the error that follows. */
export function renderOutcome(task: string, report: RunProgressReply): string {
  const { status, start_time, end_time } = report.run;
  const summary = withKind(report, (kind, progress) => kind.summary(progress));
  return lines(
    status === 'DONE' &&
      `${task}: DONE in ${formatSpan(start_time, end_time)}${summary ? `, ${summary}` : ''}`,
    outstandingLines(report.outstanding_changes),
  );
}

// A run that recorded nothing has no progress at all.
function withKind<Result>(
  { run, progress }: RunProgressReply,
  use: (kind: ProgressKind, progress: never) => Result,
): Result | undefined {
  const kind = KINDS[run.type];
  return kind && progress ? use(kind, progress as never) : undefined;
}
