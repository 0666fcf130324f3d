import { inContext, kindOf, messageOf } from '../../../common/errors.ts';
import { cancelStrayJobs } from '../../catalogue/bucket-turns.ts';
import { discardResumable } from './changes/node-snapshots.ts';
import type { Backup, Run } from './run-state.ts';
import { begin, planOf } from './stages/begin.ts';
import { commitAll } from './stages/commit.ts';
import { prepareAll } from './stages/prepare.ts';
import { protectAll } from './stages/protect.ts';
import { purge } from './stages/purge.ts';
import { resume } from './stages/resume.ts';
import { collectRoles } from './stages/roles.ts';
import { sampleAround } from './stages/samples.ts';
import { collectSchema } from './stages/schema.ts';
import { takeSnapshots } from './stages/snapshot.ts';
import { uploadAll } from './stages/upload.ts';

export async function runBackup(run: Run): Promise<void> {
  await cancelStrayJobs(run.clusterId, run.topology, run.signal);
  if (!run.properties.purgeOnly) await backUp(run).catch((error: unknown) => giveUp(run, error));
  run.progress.stage = 'PURGE';
  await purge(run).catch((error: unknown) => {
    run.signal.throwIfAborted();
    throw run.properties.purgeOnly
      ? error
      : inContext('the backup is complete, but the purge failed', error);
  });
}

async function backUp(run: Run): Promise<void> {
  let backup = await resume(run);
  if (!backup) backup = await snapshotAndUpload(run);
  else if (backup.plan.reached === 'snapshot') await uploadAll(run, backup);

  if (backup.plan.reached === 'snapshot') await commitAll(run, backup);
  await dropSnapshots(run);
  if (backup.plan.reached === 'commit') await protectAll(run, backup);
}

async function snapshotAndUpload(run: Run): Promise<Backup> {
  const beginning = await begin(run);
  const { target, tag } = beginning;
  const { taken, samples } = await sampleAround(run, target, tag, async () => ({
    ...(await takeSnapshots(run, target, tag)),
    schema: await collectSchema(run, target, tag),
  }));
  const { snapshots, times, schema } = taken;
  const files = { schema, samples, roles: await collectRoles(run, target) };
  const backup = { plan: planOf(run, beginning, { ...files, times }), nodes: target.nodes };
  await uploadAll(run, backup, prepareAll(run, backup, snapshots, files));
  return backup;
}

/**
 * When no retry follows, frees the nodes' disks and still applies retention, so that a task that
 * keeps failing fills neither them nor the bucket.
 */
async function giveUp(run: Run, error: unknown): Promise<never> {
  run.signal.throwIfAborted();
  const kind = kindOf(error);
  // A node that dropped out may well be back, with its snapshot, by the task's next start.
  if (kind === 'invalid' || (run.lastAttempt && kind !== 'unavailable')) await dropSnapshots(run);
  if (kind !== 'invalid' && run.lastAttempt) {
    // What this run uploaded stays, so that the next one need not send it again.
    await purge(run, run.progress.toWire().snapshot_tag).catch((cause: unknown) => {
      run.log.warn(`cannot purge after the failed backup: ${messageOf(cause)}`);
    });
  }
  throw error;
}

/** What cannot be dropped now stays in the journal, which shows it and tries again. */
function dropSnapshots(run: Run): Promise<void> {
  return discardResumable(
    run.needs.journal,
    run.cluster,
    ({ taskId }) => taskId === run.taskId,
  ).catch((error: unknown) => run.log.warn(messageOf(error)));
}
