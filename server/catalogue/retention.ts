import { groupBy } from '../../common/group-by.ts';
import { formatTable, type TableName } from '../../common/tables/table-name.ts';
import { summarize } from '../../common/text/summarize.ts';
import { DAY } from '../../common/time/duration.ts';
import {
  retentionFields,
  type KeepReason,
  type TierFields,
} from '../../openapi/manager-api/backup.ts';
import { requestObject } from '../../openapi/manager-api/wire-values.ts';
import type { Schedule } from '../scheduler/schedule.ts';
import type { RawProperties } from '../scheduler/task-kind.ts';
import type { StoredBackup } from './stored-backup.ts';
import { LONGEST_PERIOD, pickForTiers, tiersOf, type Tiers } from './tiers.ts';

/** 0 turns a rule off. */
export interface Retention {
  count: number;
  days: number;
  /** They keep backups besides those that the two rules above keep. */
  tiers?: Tiers;
}

export interface Policy extends Retention {
  /** The task still exists, so its last good backup stays whatever its age. */
  isLive: boolean;
  /** Where the periods of its tiers begin. */
  timeZone?: string;
}

export type Retained = Pick<
  StoredBackup,
  'taskId' | 'tag' | 'takenAt' | 'placeInTime' | 'state' | 'storages' | 'tables' | 'record'
>;

const DEFAULT_COUNT = 3;
const DAYS_AFTER_DELETION = 30;
const retentionProperties = requestObject(retentionFields);

export function retentionOf(
  given: { retention?: number; retention_days?: number } & TierFields,
): Retention {
  const { retention, retention_days: days } = given;
  return {
    count: retention ?? (days === undefined ? DEFAULT_COUNT : 0),
    days: days ?? 0,
    tiers: tiersOf(given),
  };
}

/** By task ID. A task whose properties cannot be read has no policy, like one that is unknown. */
export function policiesOf(
  tasks: readonly {
    id: string;
    deleted: boolean;
    properties: RawProperties;
    schedule?: Schedule;
  }[],
): Map<string, Policy> {
  const policies = new Map<string, Policy>();
  for (const { id, deleted, properties, schedule } of tasks) {
    const parsed = retentionProperties.safeParse(properties);
    if (!parsed.success) continue;
    const { count, days, tiers } = retentionOf(parsed.data);
    // No new backup will ever push a deleted task's out, so its count becomes an age.
    const turnsIntoAge = deleted && count > 0;
    const retention = turnsIntoAge
      ? { count: 0, days: Math.max(days, DAYS_AFTER_DELETION) }
      : { count, days };
    policies.set(id, { ...retention, tiers, isLive: !deleted, timeZone: schedule?.timeZone });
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
  const reasons = reasonsToKeep(backups, policies, circumstances);
  const leftovers = backups.filter(
    ({ state, tag, taskId }) => state === 'unfinished' && policies.has(taskId) && !spared.has(tag),
  );
  return [...[...reasons].flatMap(([backup, own]) => (own.length > 0 ? [] : backup)), ...leftovers];
}

/** What keeps each finished backup. One with no reason is stale. */
export function reasonsToKeep<Backup extends Retained>(
  backups: readonly Backup[],
  policies: ReadonlyMap<string, Policy>,
  { now, exists }: Circumstances,
): Map<Backup, KeepReason[]> {
  const reasons = reasonsByPolicy(backups, policies, now);
  for (const backup of lastResorts(backups, policies, exists).keys()) {
    if (reasons.get(backup)?.length === 0) reasons.set(backup, ['last-resort']);
  }
  return reasons;
}

/** The same by the tasks' policies alone, which may have no use for a last resort. */
export function reasonsByPolicy<Backup extends Retained>(
  backups: readonly Backup[],
  policies: ReadonlyMap<string, Policy>,
  now: number | undefined,
): Map<Backup, KeepReason[]> {
  const reasons = new Map<Backup, KeepReason[]>();
  for (const [taskId, own] of groupBy(newestFinished(backups), (backup) => backup.taskId)) {
    const policy = policies.get(taskId) ?? { count: 0, days: 0, isLive: false };
    const { count, days } = policy;
    const rules = rulesOf(policy);
    const byTiers = reasonsByTiers(own, policy, now);
    const complete = own.filter(isComplete);
    const sound = complete.filter(hasQuorum);
    for (const backup of own) {
      // A backup that may lack writes pushes out only its like.
      const rivals = hasQuorum(backup) ? sound : complete;
      const isPushedOut = count > 0 && backup.tag < (rivals[count - 1]?.tag ?? '');
      const isTooOld = days > 0 && isOlder(backup, days * DAY, now);
      reasons.set(backup, [
        ...(isPushedOut || isTooOld ? [] : rules),
        ...(byTiers.get(backup) ?? []),
      ]);
    }
  }
  return reasons;
}

function rulesOf({ count, days, tiers }: Retention): KeepReason[] {
  const rules: KeepReason[] = [];
  if (count > 0) rules.push('retention');
  if (days > 0) rules.push('retention-days');
  return rules.length > 0 || tiers ? rules : ['no-limit'];
}

function reasonsByTiers<Backup extends Retained>(
  newestFirst: readonly Backup[],
  { tiers, timeZone = '', isLive }: Policy,
  now: number | undefined,
): Map<Backup, KeepReason[]> {
  if (!tiers) return new Map();
  const candidates = newestFirst.map((backup) => ({
    backup,
    time: timeOf(backup, now),
    isComplete: isComplete(backup),
    isSound: hasQuorum(backup) && !backup.record?.restoring,
  }));
  return new Map(
    Array.from(pickForTiers(candidates, tiers, timeZone), ([{ backup }, picked]) => {
      // As with a count, nothing will push a deleted task's out, so each tier becomes an age.
      const lasting = picked.filter((tier) => {
        const span = (tiers[tier] ?? 0) * LONGEST_PERIOD[tier];
        return isLive || !isOlder(backup, Math.max(span, DAYS_AFTER_DELETION * DAY), now);
      });
      return [backup, lasting.map((tier) => `keep-${tier}` as const)];
    }),
  );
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

/** A safety backup is its restore's to remove, and is no part of retention. */
function newestFinished<Backup extends Retained>(backups: readonly Backup[]): Backup[] {
  return backups
    .filter(({ state, record }) => (state === 'complete' || state === 'damaged') && !record?.safety)
    .sort((a, b) => b.tag.localeCompare(a.tag));
}

/** A later backup's time is used only for one from the future: a slow clock would age them all. */
function timeOf({ takenAt, placeInTime }: Retained, now: number | undefined): number {
  return now !== undefined && takenAt > now ? placeInTime : takenAt;
}

function isOlder(backup: Retained, ageMs: number, now: number | undefined): boolean {
  return now !== undefined && now - timeOf(backup, now) > ageMs;
}

function isComplete({ state }: Retained): boolean {
  return state === 'complete';
}

function hasQuorum({ record }: Retained): boolean {
  return !record?.without_quorum;
}
