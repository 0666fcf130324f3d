import { invalid } from '../../../common/errors.ts';
import { MINUTE } from '../../../common/time/duration.ts';
import { repeats } from '../../scheduler/schedule.ts';
import type { Admission, RunContext } from '../../scheduler/task-kind.ts';
import type { Store } from '../../store/store.ts';
import {
  readTruncation,
  saveTruncation,
  truncationRecords,
  type TruncationRecord,
} from './changes/truncation-record.ts';
import { Ledger } from './ledger.ts';
import type { RestoreOptions } from './options.ts';
import type { RestoreNeeds } from './run-state.ts';

// A confirmation stands for one restore, now. These keep it from being used for another.

// `--start-date now` is worked out on the client's clock.
const CLOCK_SKEW_MS = MINUTE;

const NEW_RESTORE = 'create a new restore, which asks for its own confirmation';

/** Refuses what a user may not do to a restore that truncates. */
export async function admitTruncation(
  { store, clock }: RestoreNeeds,
  task: Admission,
): Promise<void> {
  const { action, properties, schedule } = task;
  if (properties.truncate !== true) return;
  if (action === 'import')
    throw invalid(
      `a restore with --truncate stays with the server that it was confirmed on; ${NEW_RESTORE}`,
    );
  const startsLater = (schedule.startDate ?? 0) > clock.now() + CLOCK_SKEW_MS;
  if (action === 'save' && (repeats(schedule) || schedule.window.length > 0 || startsLater)) {
    throw invalid(
      'truncate: it runs once, and at once, so it takes no --cron, --interval, --window or later --start-date',
    );
  }
  const record = await readTruncation(store, task);
  if (action !== 'save') {
    if (task.hasSucceeded)
      throw invalid(
        `this restore has finished, and --truncate holds for one restore only; ${NEW_RESTORE}`,
      );
    refuseSuperseded(record);
  }
  if (record.loadHasBegun && (action === 'start from scratch' || properties.continue === false))
    throw notFromScratch();
}

/** The same at the start of a run, which a retry, a resume or an update can also bring about. */
export async function beginTruncatingRun(
  { store }: RestoreNeeds,
  context: RunContext<RestoreOptions>,
): Promise<void> {
  const { checkpoints, properties } = context;
  if (!properties.truncate) return holdBackIfSuperseded(store, context);
  requireConfirmation(properties);
  const record = await readTruncation(store, context);
  refuseSuperseded(record);
  // That it has a record tells a later restore that this one has had a run.
  await saveTruncation(store, context, record);
  if (record.loadHasBegun && !properties.continue) throw notFromScratch();
  if (record.loadHasBegun && (await Ledger.open(checkpoints, '')).state.startedAt === undefined) {
    throw invalid(
      `this restore has finished or was abandoned, and --truncate holds for one restore only; ${NEW_RESTORE}`,
    );
  }
}

/** Only a person can have an unfinished restore load its backup into what `--truncate` has put right. */
async function holdBackIfSuperseded(store: Store, context: RunContext<unknown>): Promise<void> {
  const { supersededBy } = await readTruncation(store, context);
  if (!supersededBy) return;
  if (context.trigger !== 'manual')
    throw invalid(
      `restore/${supersededBy} has truncated tables of this restore since; "sctool start" loads this backup into them again, and "sctool restore rollback" gives it up`,
    );
  await store.delete(truncationRecords, context.clusterId, context.taskId);
}

export function requireConfirmation({ truncate, truncate_tables }: RestoreOptions): void {
  if (!truncate || truncate_tables) return;
  throw invalid(
    'truncate_tables: missing; confirm the tables by sending what the dry run gives under that name',
  );
}

function refuseSuperseded({ supersededBy }: TruncationRecord): void {
  if (supersededBy)
    throw invalid(
      `restore/${supersededBy} has truncated this restore's tables since; ${NEW_RESTORE}`,
    );
}

function notFromScratch(): Error {
  return invalid(
    `this restore has begun to load, so it cannot truncate again and start from scratch; continue it, without --no-continue or "continue": false, or ${NEW_RESTORE}`,
  );
}
