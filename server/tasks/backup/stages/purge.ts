import { combineErrors, messageOf } from '../../../../common/errors.ts';
import { summarize } from '../../../../common/text/summarize.ts';
import { BACKUP_TYPE } from '../../../catalogue/backup-tasks.ts';
import { findRefusal, removeBackups, tidyTrees } from '../../../catalogue/removal.ts';
import { policiesOf, staleBackups } from '../../../catalogue/retention.ts';
import { expiredSafetyBackups } from '../../../catalogue/safety-backups.ts';
import type { StoredBackup } from '../../../catalogue/stored-backup.ts';
import { changeThatStopsPurges, listResumable } from '../changes/node-snapshots.ts';
import { readCircumstances } from '../plan/retention-circumstances.ts';
import type { Run } from '../run-state.ts';

/** Applies every task's retention in this task's locations. An unfinished `sparedTag` stays. */
export async function purge(run: Run, sparedTag?: string): Promise<void> {
  const { clusterId, signal } = run;
  const { journal, catalogue, tasks, clock, pins, findings, metrics } = run.needs;
  const change = await changeThatStopsPurges(journal, clusterId);
  if (change)
    return run.notice(`nothing is purged while a change is outstanding: ${change.description}`);

  const { backups, errors } = await catalogue.list(
    run.topology,
    run.properties.locations,
    { clusterId },
    signal,
  );
  const resumable = (await listResumable(journal, clusterId)).map(({ tag }) => tag);
  const circumstances = await readCircumstances(run.cluster, clock, signal);
  const stale = staleBackups(backups, policiesOf(await tasks.tasksOfType(clusterId, BACKUP_TYPE)), {
    ...circumstances,
    spared: new Set([...resumable, ...(sparedTag === undefined ? [] : [sparedTag])]),
  });

  stale.push(
    ...(await expiredSafetyBackups(run.needs.store, clusterId, backups, circumstances.now)),
  );
  // A withdrawal is finished only in sight of all locations, as one of them may have missed it.
  const removable: StoredBackup[] =
    errors.length > 0 ? [] : backups.filter(({ state }) => state === 'withdrawn');
  for (const backup of stale) {
    const refusal = await findRefusal(pins, backup, signal);
    if (refusal) run.log.info(`not purged: ${refusal.message}`);
    else removable.push(backup);
  }
  if (removable.length > 0)
    run.log.info({ tags: removable.map(({ tag }) => tag) }, 'purging backups');
  const left = await removeBackups(
    { pins, findings, onSweep: metrics.showSweep },
    removable,
    signal,
  );
  for (const { message } of left) run.notice(message);
  // Such a run has no other result to show.
  if (run.properties.purgeOnly && removable.length > 0 && left.length === 0)
    run.notice(`purged ${summarize(removable.map(({ tag }) => tag))}`);
  // It takes a listing of all files, which a backup spends only where a crash has left something.
  const untidy = backups.filter(
    (backup) =>
      !removable.includes(backup) &&
      (run.properties.purgeOnly || backup.nodes.some(({ hasTemporaryTwin }) => hasTemporaryTwin)),
  );
  await tidyTrees(untidy, signal);

  if (errors.length > 0 && run.properties.purgeOnly) throw combineErrors(errors);
  for (const error of errors) run.notice(`a location was not purged: ${messageOf(error)}`);
}
