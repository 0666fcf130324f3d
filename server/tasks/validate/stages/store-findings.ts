import { isDeepStrictEqual } from 'node:util';
import { groupBy } from '../../../../common/group-by.ts';
import type { Finding } from '../../../catalogue/findings.ts';
import { inspectionOf, unreadTagsOf, type Subject } from '../plan/subjects.ts';
import type { Run } from '../run-state.ts';

/** Replaces what was known of each part that was inspected to the end. */
export async function storeFindings(
  { needs: { findings }, clusterId }: Run,
  subjects: readonly Subject[],
): Promise<void> {
  const known = await findings.list(clusterId);
  for (const [storage, group] of groupBy(subjects, (subject) => subject.storage)) {
    const fresh = group.flatMap(freshFindings);
    const unread = new Set(
      group.flatMap((subject) => inspectionOf(subject).unread).map(({ key }) => key),
    );
    const failed = new Set(group.filter(({ report }) => !report).map(({ tree }) => tree.hostId));
    const unreadTags = new Set(group.flatMap(unreadTagsOf));
    const isSettled = ({ key, hostId, tags }: Finding): boolean =>
      !unread.has(key) &&
      !tags.some((tag) => unreadTags.has(tag)) &&
      (hostId === undefined ? failed.size === 0 : !failed.has(hostId));
    const old = known.filter((finding) => finding.storage === storage && isSettled(finding));
    for (const finding of without(old, fresh)) await findings.remove(clusterId, finding);
    for (const finding of without(fresh, old)) await findings.record(clusterId, finding);
  }
}

function freshFindings({ storage, tree, report, schemas }: Subject): Finding[] {
  return [
    ...(report?.damage ?? []).map((damage) => ({ ...damage, hostId: tree.hostId })),
    ...(schemas?.damage ?? []),
  ].flatMap(({ kind, evident, ...rest }) =>
    evident ? [] : { ...rest, storage, inContent: kind === 'content' },
  );
}

function without(findings: readonly Finding[], others: readonly Finding[]): Finding[] {
  const byKey = groupBy(others, ({ key }) => key);
  return findings.filter(
    (finding) => !byKey.get(finding.key)?.some((other) => isDeepStrictEqual(finding, other)),
  );
}
