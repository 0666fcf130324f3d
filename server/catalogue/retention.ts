import { groupBy } from '../../common/group-by.ts';
import { formatTable, type TableName } from '../../common/tables/table-name.ts';
import { summarize } from '../../common/text/summarize.ts';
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

export type Retained = Pick<
  StoredBackup,
  'taskId' | 'tag' | 'takenAt' | 'placeInTime' | 'state' | 'storages' | 'tables' | 'record'
>;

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

export interface Circumstances {
  /** Undefined while the time is in doubt. */
  now: number | undefined;
  /** Whether the cluster still has this table, and it is a user's. */
  exists: (table: TableName) => boolean;
}

/** The backups to purge. `spared` are unfinished tags that a run can still use. */
export function staleBackups<Backup extends Retained>(
  backups: readonly Backup[],
  policies: ReadonlyMap<string, Policy>,
  { spared, ...circumstances }: Circumstances & { spared: ReadonlySet<string> },
): Backup[] {
  const kept = lastResorts(backups, policies, circumstances.exists);
  const leftovers = backups.filter(
    ({ state, tag, taskId }) => state === 'unfinished' && policies.has(taskId) && !spared.has(tag),
  );
  return [
    ...expiredBackups(backups, policies, circumstances.now).filter((backup) => !kept.has(backup)),
    ...leftovers,
  ];
}

/** The finished backups that their policies have no more use for, last resorts among them. */
export function expiredBackups<Backup extends Retained>(
  backups: readonly Backup[],
  policies: ReadonlyMap<string, Policy>,
  now: number | undefined,
): Backup[] {
  return [...groupBy(newestFinished(backups), ({ taskId }) => taskId)].flatMap(([taskId, own]) => {
    const { count = 0, days = 0 } = policies.get(taskId) ?? {};
    const complete = own.filter(isComplete);
    const sound = complete.filter(hasQuorum);
    return own.filter((backup) => {
      // A backup that may lack writes pushes out only its like.
      const rivals = hasQuorum(backup) ? sound : complete;
      const isTooOld = days > 0 && now !== undefined && ageOf(backup, now) > days * DAY;
      return isTooOld || backup.tag < (rivals[count - 1]?.tag ?? '');
    });
  });
}

/** The backups that stay whatever their policy says, each with the reason. */
export function lastResorts<Backup extends Retained>(
  backups: readonly Backup[],
  policies: ReadonlyMap<string, Policy>,
  exists: Circumstances['exists'],
): Map<Backup, string> {
  const reasons = new Map<Backup, string>();
  const keep = (backup: Backup | undefined, reason: string): void => {
    if (backup && !reasons.has(backup)) reasons.set(backup, reason);
  };
  const finished = newestFinished(backups);
  for (const [taskId, own] of groupBy(finished, (backup) => backup.taskId)) {
    if (!policies.get(taskId)?.isLive) continue;
    const complete = own.filter(isComplete);
    keep(complete[0] ?? own[0], "its task's newest");
    keep(
      complete.find(({ record }) => !record?.down_nodes.length),
      "its task's newest with all nodes",
    );
  }
  for (const storage of new Set(finished.flatMap(({ storages }) => storages))) {
    const here = finished.filter(({ storages }) => storages.includes(storage));
    const complete = here.filter(isComplete);
    // A damaged one may only be archived, and is better than none.
    const bestFirst = [...complete, ...here.filter((backup) => !isComplete(backup))];
    keep(bestFirst[0], `the cluster's newest in ${storage}`);
    // Beside the newest copy of a table, the newest that is beyond doubt.
    for (const isStrict of [false, true]) {
      const candidates = isStrict ? complete.filter(hasQuorum) : bestFirst;
      const seen = new Set<string>();
      for (const backup of candidates) {
        const { restoring = [], tombstones_off = [] } = backup.record ?? {};
        const halfRestored = new Set(
          [...restoring, ...(isStrict ? tombstones_off : [])].map(formatTable),
        );
        const only = backup.tables
          .filter(exists)
          .map(formatTable)
          .filter((name) => !seen.has(name) && !halfRestored.has(name));
        if (only.length > 0) keep(backup, `the newest that has ${summarize(only)}`);
        for (const name of only) seen.add(name);
      }
    }
  }
  return reasons;
}

function newestFinished<Backup extends Retained>(backups: readonly Backup[]): Backup[] {
  return backups
    .filter(({ state }) => state === 'complete' || state === 'damaged')
    .sort((a, b) => b.tag.localeCompare(a.tag));
}

/** A later backup's time is used only for one from the future: a slow clock would age them all. */
function ageOf({ takenAt, placeInTime }: Retained, now: number): number {
  return now - (takenAt > now ? placeInTime : takenAt);
}

function isComplete({ state }: Retained): boolean {
  return state === 'complete';
}

function hasQuorum({ record }: Retained): boolean {
  return !record?.without_quorum;
}
