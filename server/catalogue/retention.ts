import { snapshotTagTime } from '../../common/backup-format/snapshot-tag.ts';
import { groupBy } from '../../common/group-by.ts';
import { DAY } from '../../common/time/duration.ts';
import { retentionFields } from '../../openapi/manager-api/backup.ts';
import { requestObject } from '../../openapi/manager-api/wire-values.ts';
import type { RawProperties } from '../scheduler/task-kind.ts';
import type { StoredBackup } from './stored-backup.ts';

/** 0 turns a rule off. */
export interface Retention {
  count: number;
  days: number;
}

export interface Policy extends Retention {
  /** The task still exists, so its last good backup stays whatever its age. */
  isLive: boolean;
}

export type Retained = Pick<StoredBackup, 'taskId' | 'tag' | 'state' | 'record'>;

const DEFAULT_COUNT = 3;
const DAYS_AFTER_DELETION = 30;
const retentionProperties = requestObject(retentionFields);

export function retentionOf(given: { retention?: number; retention_days?: number }): Retention {
  const { retention, retention_days: days } = given;
  return { count: retention ?? (days === undefined ? DEFAULT_COUNT : 0), days: days ?? 0 };
}

/** By task ID. A task whose properties cannot be read has no policy, like one that is unknown. */
export function policiesOf(
  tasks: readonly { id: string; deleted: boolean; properties: RawProperties }[],
): Map<string, Policy> {
  const policies = new Map<string, Policy>();
  for (const { id, deleted, properties } of tasks) {
    const parsed = retentionProperties.safeParse(properties);
    if (!parsed.success) continue;
    const { count, days } = retentionOf(parsed.data);
    // No new backup will ever push a deleted task's out, so its count becomes an age.
    const turnsIntoAge = deleted && count > 0;
    const retention = turnsIntoAge
      ? { count: 0, days: Math.max(days, DAYS_AFTER_DELETION) }
      : { count, days };
    policies.set(id, { ...retention, isLive: !deleted });
  }
  return policies;
}

/** The backups to purge. `spared` are unfinished tags that a run can still use. */
export function staleBackups<Backup extends Retained>(
  backups: readonly Backup[],
  policies: ReadonlyMap<string, Policy>,
  { now, spared }: { now: number; spared: ReadonlySet<string> },
): Backup[] {
  return [...groupBy(backups, ({ taskId }) => taskId)].flatMap(([taskId, own]) => {
    const policy = policies.get(taskId);
    if (!policy) return [];
    const leftovers = own.filter(({ state, tag }) => state === 'unfinished' && !spared.has(tag));
    return [...expired(own, policy, now), ...leftovers];
  });
}

function expired<Backup extends Retained>(own: Backup[], policy: Policy, now: number): Backup[] {
  const finished = own
    .filter(({ state }) => state === 'complete' || state === 'damaged')
    .sort((a, b) => b.tag.localeCompare(a.tag));
  const complete = finished.filter(({ state }) => state === 'complete');
  const lastResorts = [
    complete[0] ?? finished[0],
    complete.find(({ record }) => !record || record.down_nodes.length === 0),
  ];
  const oldestCounted = policy.count > 0 ? complete[policy.count - 1] : undefined;
  return finished.filter((backup) => {
    if (policy.isLive && lastResorts.includes(backup)) return false;
    const isTooOld = policy.days > 0 && snapshotTagTime(backup.tag) < now - policy.days * DAY;
    return isTooOld || (oldestCounted !== undefined && backup.tag < oldestCounted.tag);
  });
}
