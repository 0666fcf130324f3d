import { inContext, kindOf } from '../../../../common/errors.ts';
import { formatTable, quoteTable, type TableName } from '../../../../common/tables/table-name.ts';
import { summarize } from '../../../../common/text/summarize.ts';
import { SECOND } from '../../../../common/time/duration.ts';
import type { RestoreStage, TruncationReport } from '../../../../openapi/manager-api/restore.ts';
import { restoreEnds, SAFETY_BACKUP_DAYS } from '../../../catalogue/safety-backups.ts';
import { CqlRefusal } from '../../../cluster/cql-session.ts';
import type { JournalEntry } from '../../../cluster/journal.ts';
import { changeSchema } from '../../../schema/live/change-schema.ts';
import { readTableSettings } from '../../../schema/live/table-settings.ts';
import { readLeftovers } from '../changes/leftovers.ts';
import { truncatedTable, wayBack, type TruncatedTable } from '../changes/truncated-tables.ts';
import {
  noteGivenUp,
  readTruncation,
  saveTruncation,
  truncationRecords,
  type Round,
  type TruncationRecord,
} from '../changes/truncation-record.ts';
import { notAsConfirmed, safetyRequest } from '../plan/plan-truncation.ts';
import type { RestorePlan } from '../plan/restore-plan.ts';
import { truncationReport, undoCommands } from '../plan/undo-commands.ts';
import type { Run } from '../run-state.ts';
import { readCheck } from './read-check.ts';
import { describeSnapshots, listSnapshots, snapshotsSince } from './truncation-snapshots.ts';
import { forgetVanishedData } from './vanished-data.ts';

const MOST_TRUNCATE_ATTEMPTS = 5;

type Enter = <Result>(name: RestoreStage, work: () => Promise<Result>) => Promise<Result>;

/** The stages of `--truncate`. A table whose TRUNCATE was acknowledged is never truncated again. */
export async function emptyTables(run: Run, plan: RestorePlan, enter: Enter): Promise<void> {
  const { context, needs, options } = run;
  const record = await readTruncation(needs.store, context);
  // It may have been given up before, and goes on now.
  await needs.store.delete(restoreEnds, context.clusterId, context.taskId);
  const confirmed = plan.tables
    .map(({ target }) => target)
    .filter((table) => options.truncate_tables?.[formatTable(table)]);
  // After a rollback they are missing.
  for (const table of confirmed) {
    if (record.acknowledged.includes(formatTable(table))) await enterInJournal(run, record, table);
  }
  if (record.loadHasBegun) return;

  const pending = confirmed.filter((table) => !record.acknowledged.includes(formatTable(table)));
  if (pending.length > 0) {
    if (record.rounds.length === 0) {
      if (!options.skip_read_check) await enter('READ_CHECK', () => readCheck(run, plan));
      record.snapshotsBefore = await listSnapshots(run);
    }
    await requireSameTables(run, pending);
    const safety = options.no_safety_backup
      ? undefined
      : await enter('SAFETY_BACKUP', () => backUp(run, pending));
    await enter('TRUNCATE', () => truncateAll(run, record, { safety, tables: [] }, pending));
  }
  record.snapshotsMade ??= await snapshotsSince(run, plan.nodes, record.snapshotsBefore);
  await saveTruncation(needs.store, context, record);
  // No batch rests on the tables as they were, and our own truncation must not pass for another's.
  await forgetVanishedData(run, 'never');
  await reportTruncation(run);
}

/** Call before the first load. */
export async function forbidTruncation({ context, needs, options }: Run): Promise<void> {
  if (!options.truncate) return;
  await saveTruncation(needs.store, context, {
    ...(await readTruncation(needs.store, context)),
    loadHasBegun: true,
  });
}

/** Any restore that finishes has refilled its tables, whichever restore truncated them. */
export async function closeTruncation(run: Run): Promise<void> {
  const { changes, cluster, context, ledger, needs, options } = run;
  const restored = new Set(ledger.state.tables.map(({ target }) => formatTable(target)));
  for (const entry of (await readLeftovers(needs.journal, cluster)).truncated) {
    if (!restored.has(entry.subject)) continue;
    recallEarlierTruncation(run, entry);
    await changes.keep(truncatedTable, entry.subject);
  }
  if (!options.truncate) return;
  await needs.store.put(restoreEnds, context.clusterId, context.taskId, {
    at: needs.clock.now(),
    keepsBackups: false,
  });
}

/** This restore's own safety backup has the table only as the unfinished one left it. */
function recallEarlierTruncation(
  { context, ledger }: Run,
  { subject, undo, owners: [first] }: JournalEntry<TruncatedTable>,
): void {
  const isItsUndo = undo.commands.some((command) => command.includes(ledger.state.tag));
  if (!first || first.taskId === context.taskId || isItsUndo) return;
  context.notice(
    `restore/${first.taskId} had truncated ${subject} and not finished, so undoing this restore does not reach the rows from before that; ${wayBack(undo)}`,
  );
}

/** For a rollback, which cannot know which rows are wanted, and so only says how to get them. */
export async function giveUpTruncations({ changes, cluster, context, needs }: Run): Promise<void> {
  for (const { subject, undo, owners } of (await readLeftovers(needs.journal, cluster)).truncated) {
    context.notice(
      `table ${subject} was truncated, and holds only what was loaded or written since; ${wayBack(undo)}`,
    );
    for (const { taskId } of owners)
      await noteGivenUp(needs.store, { clusterId: context.clusterId, taskId }, needs.clock.now());
    await changes.keep(truncatedTable, subject);
  }
}

/** Every run says it, since the last one's report is the one that people read. */
export async function reportTruncation(run: Run): Promise<void> {
  const { context, needs, options } = run;
  if (!options.truncate) return;
  const record = await readTruncation(needs.store, context);
  const { gaps, undo } = await showProgress(run, record);
  for (const { tables, safety_backup, from, until } of gaps) {
    const end = until
      ? `to ${until} (${((Date.parse(until) - Date.parse(from)) / SECOND).toFixed(1)} s)`
      : 'on, until a TRUNCATE that was not acknowledged,';
    context.notice(
      `safety backup ${safety_backup} holds ${summarize(tables)} as of ${from}; writes from then ${end} may be in no backup`,
    );
  }
  if (undo.length > 0) {
    context.notice(
      `to undo this restore, until ${SAFETY_BACKUP_DAYS} days after it has finished, run: ${undo.join(' && ')}`,
    );
  }
  for (const text of describeSnapshots(record)) context.notice(text);
}

async function showProgress(run: Run, record: TruncationRecord): Promise<TruncationReport> {
  const truncation = truncationReport(run, record);
  if (record.rounds.length > 0) await run.ledger.update({ truncation });
  return truncation;
}

/** The first may upload for hours. The second has only what was written meanwhile, so the gap is short. */
async function backUp(run: Run, tables: readonly TableName[]): Promise<Round['safety']> {
  const take = (): Promise<Round['safety']> =>
    run.needs.safetyBackups.take(safetyRequest(run, tables), run.context);
  try {
    await take();
    return await take();
  } catch (error) {
    run.signal.throwIfAborted();
    throw inContext('cannot take the safety backup', error);
  }
}

async function truncateAll(
  run: Run,
  record: TruncationRecord,
  round: Round,
  tables: readonly TableName[],
): Promise<void> {
  const { context, needs, signal } = run;
  await requireSameTables(run, tables);
  record.rounds.push(round);
  for (const table of tables) {
    signal.throwIfAborted();
    round.tables.push(formatTable(table));
    round.until = undefined;
    await saveTruncation(needs.store, context, record);
    await supersedeOthers(run, table);
    await enterInJournal(run, record, table);
    await showProgress(run, record);
    await truncate(run, table);
    record.acknowledged.push(formatTable(table));
    round.until = needs.clock.now();
    await saveTruncation(needs.store, context, record);
  }
}

/** A TRUNCATE that was not acknowledged may have missed replicas, whose rows would then come back. */
async function truncate(run: Run, table: TableName): Promise<void> {
  const { cluster, context, needs, signal } = run;
  for (let attempt = 1; ; attempt++) {
    try {
      await requireSameTables(run, [table]);
      return await changeSchema(cluster, `TRUNCATE ${quoteTable(table)}`);
    } catch (error) {
      if (kindOf(error) === 'invalid') throw error;
      const problem = inContext(`cannot truncate ${formatTable(table)}`, error);
      if (error instanceof CqlRefusal || attempt === MOST_TRUNCATE_ATTEMPTS) throw problem;
      context.log.warn(`${problem.message}; it is sent again`);
      await needs.clock.sleep((SECOND / 4) * 2 ** (attempt - 1), signal);
    }
  }
}

async function requireSameTables(
  { cluster, options }: Run,
  tables: readonly TableName[],
): Promise<void> {
  const live = await readTableSettings(cluster);
  const changed = tables
    .map(formatTable)
    .filter((name) => live.get(name)?.id !== options.truncate_tables?.[name]);
  if (changed.length > 0) throw notAsConfirmed(changed);
}

/**
 * The retry of an unfinished restore would otherwise truncate the table
 * again, or load its own backup into it. One that has not run yet is the later wish, and stays.
 */
async function supersedeOthers({ cluster, context, needs }: Run, table: TableName): Promise<void> {
  const { clusterId } = context;
  const { store, tasks, journal, clock } = needs;
  const name = formatTable(table);
  const others = (await readLeftovers(journal, cluster)).holders.get(name) ?? [];
  const taskIds = new Set(others.map(({ taskId }) => taskId));
  for (const { id, properties } of await tasks.tasksOfType(clusterId, 'restore')) {
    const isConfirmed = Object.keys(properties.truncate_tables ?? {}).includes(name);
    if (isConfirmed && (await store.get(truncationRecords, clusterId, id))) taskIds.add(id);
  }
  taskIds.delete(context.taskId);
  for (const taskId of taskIds) {
    const other = { clusterId, taskId };
    const record = await readTruncation(store, other);
    await saveTruncation(store, other, { supersededBy: context.taskId, ...record });
    await noteGivenUp(store, other, clock.now());
  }
}

async function enterInJournal(run: Run, record: TruncationRecord, table: TableName): Promise<void> {
  const { changes } = run;
  const subject = formatTable(table);
  const commands = undoCommands(run, record, subject);
  const entry = (await changes.entries(truncatedTable)).find((one) => one.subject === subject);
  // An entry that an earlier restore made stands, since its commands lead to the table as it first was.
  const isOutdated = entry?.owners.length === 1 && entry.undo.commands.length !== commands.length;
  if (isOutdated) await changes.keep(truncatedTable, subject);
  await changes.make(truncatedTable, subject, {
    read: () => Promise.resolve({ ...table, commands }),
    apply: () => Promise.resolve(),
  });
}
