import { formatStorage } from '../../../common/backup-format/location.ts';
import { mapSettled } from '../../../common/concurrency.ts';
import type { TreeCounts } from '../../../openapi/node-api/validate.ts';
import { cancelStrayJobs } from '../../catalogue/bucket-turns.ts';
import type { Listing } from '../../catalogue/catalogue.ts';
import type { Finding } from '../../catalogue/findings.ts';
import {
  findSubjects,
  inspectionOf,
  unreadTagsOf,
  readingJobsPrefix,
  type Subject,
} from './plan/subjects.ts';
import { progressOf } from './progress.ts';
import type { Run } from './run-state.ts';
import { checkRoles } from './stages/check-roles.ts';
import { conclude } from './stages/conclude.ts';
import { inspectSchemas, inspectTree } from './stages/inspect.ts';
import { storeFindings } from './stages/store-findings.ts';

/** What a run that carries on need not read again. */
interface Reading extends Pick<TreeCounts, 'bytesToRead' | 'readBytes'> {
  doubtfulKeys: string[];
}

/**
 * The survey may take hours, so backups go on beside it, and what it sees may be one of them half
 * done. Nothing is believed, recorded or deleted before a second look while no backup runs.
 */
export async function runValidation(run: Run): Promise<void> {
  const { needs, clusterId, signal } = run;
  await forgetEarlierRuns(run);
  let listing = await listBackups(run);
  const surveyed = listing;
  const subjects = await findSubjects(listing.sites, run, signal);
  run.trackProgress(() => progressOf(subjects, run.topology));

  const known = await needs.findings.list(clusterId);
  await survey(run, subjects, listing, known);

  const isInDoubt = (subject: Subject): boolean =>
    looksWrong(subject) || findingsOf(subject, known).length > 0;
  if (subjects.some(isInDoubt) || listing.backups.some(({ state }) => state === 'damaged')) {
    listing = await needs.turns.wait(clusterId, 'a validation', signal, async () => {
      await cancelStrayJobs(clusterId, run.topology, signal);
      await confirm(run, subjects, subjects.filter(isInDoubt));
      return listBackups(run);
    });
  }
  conclude(run, subjects, listing);
  await recordCleanReading(run, surveyed);
  await checkRoles(run, listing, () => listBackups(run));
}

/** Spares a restore its own reading. A run that carries on may have read before some backups were taken. */
async function recordCleanReading(run: Run, { backups, sites }: Listing): Promise<void> {
  const { needs, properties, trigger } = run;
  if (properties.readPercent < 100 || (trigger !== 'scheduled' && trigger !== 'manual')) return;
  await needs.findings.recordCleanReading(run.clusterId, run.taskId, {
    at: needs.clock.now(),
    storages: sites.map(({ location }) => formatStorage(location)),
    tags: backups.filter(({ state }) => state === 'complete').map(({ tag }) => tag),
  });
}

async function forgetEarlierRuns({
  topology,
  taskId,
  trigger,
  checkpoints,
  signal,
}: Run): Promise<void> {
  if (trigger === 'scheduled' || trigger === 'manual') await checkpoints.clear();
  await mapSettled(topology.live, ({ agent }) =>
    agent.cancelJobs(readingJobsPrefix(taskId), { signal }),
  );
}

function listBackups({ needs, topology, locations, clusterId, signal }: Run): Promise<Listing> {
  return needs.catalogue.list(topology, locations, { clusterId }, signal);
}

async function survey(
  run: Run,
  subjects: Subject[],
  { backups }: Listing,
  known: readonly Finding[],
): Promise<void> {
  const { properties, checkpoints, needs } = run;
  await mapSettled(
    subjects,
    async (subject) => {
      subject.startedAt = needs.clock.now();
      const { doubtfulKeys, ...earlier } = (await checkpoints.get<Reading>(subject.id)) ?? {};
      const depth = {
        readPercent: doubtfulKeys ? 0 : properties.readPercent,
        // Only reading can clear what reading found.
        readKeys:
          doubtfulKeys ??
          findingsOf(subject, known).flatMap(({ key, inContent }) => (inContent ? key : [])),
        deleteOrphans: false,
      };
      await inspectTree(
        run,
        subject,
        backups,
        depth,
        (counts) => (subject.counts = { ...counts, ...earlier }),
      );
      if (!subject.report) return;
      const { bytesToRead, readBytes } = subject.counts;
      const reading: Reading = { bytesToRead, readBytes, doubtfulKeys: doubtfulKeysOf(subject) };
      // A run that goes on reads only the doubtful files, which would leave whole backups unread.
      if (unreadTagsOf(subject).length === 0) await checkpoints.put(subject.id, reading);
      subject.completedAt = needs.clock.now();
    },
    properties.parallel,
  );
  await inspectSchemas(run, subjects, backups);
}

async function confirm(run: Run, subjects: Subject[], inDoubt: Subject[]): Promise<void> {
  const { properties, needs } = run;
  const { backups, errors } = await listBackups(run);
  await mapSettled(
    inDoubt.filter(({ report }) => report),
    async (subject) => {
      const { bytesToRead, readBytes } = subject.counts;
      const depth = {
        readPercent: 0,
        readKeys: doubtfulKeysOf(subject),
        // A backup in a location that cannot be read may be what shows a manifest here to be lost.
        deleteOrphans: properties.deleteOrphans && errors.length === 0,
      };
      await inspectTree(
        run,
        subject,
        backups,
        depth,
        (counts) => (subject.counts = { ...counts, bytesToRead, readBytes }),
      );
      subject.completedAt = needs.clock.now();
    },
    properties.parallel,
  );
  await inspectSchemas(run, subjects, backups);
  await storeFindings(run, subjects);
}

function findingsOf({ storage, tree }: Subject, known: readonly Finding[]): Finding[] {
  return known.filter((finding) => finding.storage === storage && finding.hostId === tree.hostId);
}

function looksWrong(subject: Subject): boolean {
  const { damage, unread } = inspectionOf(subject);
  return (
    damage.length + unread.length + subject.counts.orphanedFiles > 0 ||
    subject.report?.notice !== undefined
  );
}

function doubtfulKeysOf({ report }: Subject): string[] {
  const bad = report?.damage.filter(({ kind }) => kind === 'content') ?? [];
  return [...bad, ...(report?.unread ?? [])].map(({ key }) => key);
}
