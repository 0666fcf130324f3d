import { sumOf } from '../../../common/sum.ts';
import type {
  RangeCounts,
  RepairProgress,
  TabletRepairProgress,
} from '../../../openapi/manager-api/repair.ts';
import { writeTime } from '../../../openapi/manager-api/wire-times.ts';
import type { RepairRun } from './run-state.ts';
import { Tally, type TableTally } from './tally.ts';

// 200 nodes with 500 tables each would make every reply, and every stored run, 15 MB.
const MAX_HOST_TABLES = 10_000;

const UNTOUCHED = new Tally();

interface Part {
  tally: Tally;
  ranges: number;
}

export function emptyRepairProgress(): RepairProgress {
  return {
    ...countsOf([], 0),
    success_percentage: -1,
    error_percentage: -1,
    dcs: [],
    host: '',
    intensity: 0,
    parallel: 0,
    max_intensity: 0,
    max_parallel: 0,
    tables: [],
    hosts: [],
  };
}

export function repairProgressOf(run: RepairRun, isRunning: boolean): RepairProgress {
  const now = run.setup.clock.now();
  const tallies = run.tables.map((repair) => repair.tally);
  const nodes = [...run.view.nodes.values()];
  const listsAll = nodes.length * tallies.length <= MAX_HOST_TABLES;
  const rowOf = ({ keyspace, table }: TableTally, part: Part) => ({
    keyspace,
    table,
    ...countsOf([part], now),
  });

  const hosts = nodes.flatMap(({ hostId, address }) => {
    const parts = tallies
      .filter((table) => table.rangesOfNode.has(hostId))
      .map((table) => ({
        table,
        tally: table.nodes.get(hostId) ?? UNTOUCHED,
        ranges: table.rangesOfNode.get(hostId)!,
      }));
    if (parts.length === 0) return [];
    const listed = parts.filter(
      ({ tally }) => listsAll || tally.jobsInFlight > 0 || tally.counts.error > 0,
    );
    const tables = listed.map((part) => rowOf(part.table, part));
    return { host: address, ...countsOf(parts, now), tables };
  });
  const total = countsOf(tallies.map(partOf), now);
  const lastEnd = tallies.reduce((last, tally) => Math.max(last, tally.endedAt ?? 0), 0);
  const limits = nodes.flatMap((node) => node.description?.maxRepairRangesPerShard ?? []);
  return {
    ...total,
    duration_ms: Math.max(0, (isRunning ? now : lastEnd) - run.startedAt),
    success_percentage: Math.floor(percentOf(tallies, 'success')),
    error_percentage: Math.ceil(percentOf(tallies, 'error')),
    dcs: run.view.dcs,
    host: run.setup.scope.host,
    ...run.pace,
    max_intensity: isRunning ? Math.max(1, ...limits) : 0,
    max_parallel: isRunning ? Math.max(1, ...run.tables.map(({ ring }) => ring.maxParallel)) : 0,
    tables: tallies.map((table) => rowOf(table, partOf(table))),
    not_repairable: unrepairableOf(run),
    hosts,
  };
}

export function tabletProgressOf(run: RepairRun): TabletRepairProgress {
  const now = run.setup.clock.now();
  return {
    tables: run.tables.map(({ tally }) => {
      const { started_at, completed_at, token_ranges, success } = countsOf([partOf(tally)], now);
      const { keyspace, table, error = '' } = tally;
      return { keyspace, table, started_at, completed_at, token_ranges, success, error };
    }),
    not_repairable: unrepairableOf(run),
  };
}

function unrepairableOf({ unrepairable }: RepairRun): RepairProgress['not_repairable'] {
  return unrepairable.length > 0 ? [...unrepairable] : undefined;
}

/** Weighted by table size. It is exactly 100 only when every range counts. */
export function percentOf(tallies: readonly TableTally[], count: 'success' | 'error'): number {
  if (tallies.every((tally) => tally.counts[count] === tally.ranges)) {
    return tallies.length > 0 || count === 'success' ? 100 : 0;
  }
  const weightOf = (tally: TableTally): number => Math.max(1, tally.size);
  const done = sumOf(
    tallies,
    (tally) => (weightOf(tally) * tally.counts[count]) / (tally.ranges || 1),
  );
  return Math.min(99.99, (100 * done) / sumOf(tallies, weightOf));
}

function partOf(tally: TableTally): Part {
  return { tally, ranges: tally.ranges };
}

function countsOf(parts: readonly Part[], now: number): RangeCounts {
  const sum = { token_ranges: 0, success: 0, error: 0, duration_ms: 0 };
  let [partial, unconfirmed, startedAt, endedAt] = [0, 0, Infinity, -Infinity];
  for (const { tally, ranges } of parts) {
    sum.token_ranges += ranges;
    sum.success += tally.counts.success;
    sum.error += tally.counts.error;
    sum.duration_ms += Math.round(tally.workedMs(now));
    partial += tally.counts.partial;
    unconfirmed += tally.counts.unconfirmed;
    startedAt = Math.min(startedAt, tally.startedAt ?? Infinity);
    endedAt = Math.max(endedAt, tally.endedAt ?? -Infinity);
  }
  return {
    ...sum,
    partial: partial || undefined,
    unconfirmed: unconfirmed || undefined,
    started_at: timeText(startedAt),
    completed_at: sum.success + sum.error === sum.token_ranges ? timeText(endedAt) : null,
  };
}

function timeText(ms: number): string | null {
  return Number.isFinite(ms) ? writeTime(ms) : null;
}
