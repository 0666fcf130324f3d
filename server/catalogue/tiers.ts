import { groupBy } from '../../common/group-by.ts';
import { DAY, HOUR } from '../../common/time/duration.ts';
import { offsetAt } from '../../common/time/time-zone.ts';
import { TIERS, type Tier, type TierFields } from '../../openapi/manager-api/backup.ts';

/** How many periods of each length keep a backup. A tier that is off is absent. */
export type Tiers = Partial<Record<Tier, number>>;

export interface Candidate {
  time: number;
  isComplete: boolean;
  /** Nothing casts doubt on what it holds. */
  isSound: boolean;
}

export const LONGEST_PERIOD: Record<Tier, number> = {
  hourly: HOUR,
  daily: DAY,
  weekly: 7 * DAY,
  monthly: 31 * DAY,
};

const PERIOD_OF: Record<Tier, (wall: number, offset: number) => number | string> = {
  // With the offset in it, the hour that a clock change repeats is two periods.
  hourly: (wall, offset) => `${Math.floor(wall / HOUR)} ${offset}`,
  daily: (wall) => Math.floor(wall / DAY),
  // Day 0 was a Thursday, and weeks begin on Monday.
  weekly: (wall) => Math.floor((wall + 3 * DAY) / (7 * DAY)),
  monthly: (wall) => new Date(wall).getUTCFullYear() * 12 + new Date(wall).getUTCMonth(),
};

/** Undefined if all are off. */
export function tiersOf(given: TierFields): Tiers | undefined {
  const counts = TIERS.map((tier) => [tier, given[`keep_${tier}`] ?? 0] as const);
  const used = counts.filter(([, count]) => count > 0);
  return used.length > 0 ? Object.fromEntries(used) : undefined;
}

export function tierFieldsOf(tiers: Tiers = {}): TierFields {
  return Object.fromEntries(Object.entries(tiers).map(([tier, count]) => [`keep_${tier}`, count]));
}

/** The tiers that keep each of one task's backups, the shortest first. */
export function pickForTiers<Backup extends Candidate>(
  newestFirst: readonly Backup[],
  tiers: Tiers,
  timeZone: string,
): Map<Backup, Tier[]> {
  const offsets = new Map(newestFirst.map(({ time }) => [time, offsetAt(time, timeZone)]));
  const picks = new Map<Backup, Tier[]>();
  for (const tier of TIERS) {
    let wanted = tiers[tier] ?? 0;
    if (wanted === 0) continue;
    const periods = groupBy(newestFirst, ({ time }) => {
      const offset = offsets.get(time) ?? 0;
      return PERIOD_OF[tier](time + offset, offset);
    });
    for (const backups of periods.values()) {
      const complete = backups.filter(({ isComplete }) => isComplete);
      // A damaged one may only be archived, so it stands in. But its period does not count.
      const pick = complete.find(({ isSound }) => isSound) ?? complete[0] ?? backups[0];
      if (pick) picks.set(pick, [...(picks.get(pick) ?? []), tier]);
      if (complete.length > 0 && --wanted === 0) break;
    }
  }
  return picks;
}
