import { formatStorage } from '../../../../common/backup-format/location.ts';
import { combineErrors, failed, inContext, invalid, messageOf } from '../../../../common/errors.ts';
import { firstFew } from '../../../../common/text/summarize.ts';
import type { Listing } from '../../../catalogue/catalogue.ts';
import { inspectionOf, type Subject } from '../plan/subjects.ts';
import type { Run } from '../run-state.ts';

/** Returns only if everything was checked, and is whole. */
export function conclude(run: Run, subjects: readonly Subject[], listing: Listing): void {
  giveNotices(run, subjects, listing);
  const unchecked = [
    ...listing.errors,
    ...subjects.flatMap(({ error, tree }) =>
      error === undefined ? [] : inContext(`node ${tree.hostId}`, error),
    ),
    ...subjects
      .flatMap((subject) => inspectionOf(subject).unread)
      .map(({ error }) => failed(error)),
  ];
  const found = describeFindings(run, subjects, listing);
  if (unchecked.length > 0) {
    const gaps = `not everything could be checked: ${firstFew(unchecked.map(messageOf))}`;
    throw failed(found === undefined ? gaps : `${found}; ${gaps}`, combineErrors(unchecked));
  }
  // A retry would only find the same again.
  if (found !== undefined) throw invalid(found);
}

function giveNotices(
  run: Run,
  subjects: readonly Subject[],
  { backups, sites, errors }: Listing,
): void {
  for (const { report, tree } of subjects) {
    if (report?.uncompared) {
      run.notice(
        `node ${tree.hostId}: ${report.uncompared} Data.db file(s) were read but not checked, because they are encrypted at rest and their backup records no checksums`,
      );
    }
    if (report?.notice) run.notice(`node ${tree.hostId}: ${report.notice}`);
  }
  const elsewhere = backups.filter(({ state }) => state === 'unknown' && errors.length === 0);
  for (const problem of new Set(elsewhere.flatMap(({ problems }) => problems))) {
    run.notice(`a backup was checked only in part: ${problem}`);
  }
  const storages = new Set(sites.map(({ location }) => formatStorage(location)));
  for (const storage of storages) {
    if (!subjects.some((subject) => subject.storage === storage)) {
      run.notice(`${storage} holds no backup of this cluster`);
    }
  }
}

// It starts as ScyllaDB Manager's cause does, which scripts match.
function describeFindings(
  { log, properties }: Run,
  subjects: readonly Subject[],
  { backups }: Listing,
): string | undefined {
  const damage = subjects.flatMap((subject) =>
    inspectionOf(subject).damage.map(({ key, problem, tags }) => ({
      text: `${subject.storage}/${key} ${problem}`,
      tags,
    })),
  );
  for (const { text, tags } of damage) log.warn({ snapshots: tags }, text);
  const explained = new Set(damage.flatMap(({ tags }) => tags));
  const others = backups.filter(({ state, tag }) => state === 'damaged' && !explained.has(tag));
  const broken = [...explained, ...others.map(({ tag }) => tag)].sort();
  const hasOrphans = subjects.some(({ counts }) => counts.orphanedFiles > counts.deletedFiles);
  if (broken.length === 0 && !hasOrphans) return undefined;

  const headline = [
    broken.length > 0 && `broken snapshots: ${broken.join(', ')}`,
    hasOrphans && 'orphaned files',
  ];
  return [
    headline.filter(Boolean).join(' and '),
    firstFew([...damage.map(({ text }) => text), ...others.flatMap(({ problems }) => problems)]),
    broken.length > 0 &&
      'take a new backup, which also sends again the files that the nodes still have',
    hasOrphans &&
      !properties.deleteOrphans &&
      'use --delete-orphaned-files to remove the files that no backup uses',
  ]
    .filter(Boolean)
    .join('; ');
}
