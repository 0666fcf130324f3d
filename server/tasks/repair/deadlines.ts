import { sumOf } from '../../../common/sum.ts';
import { formatTable, type TableName } from '../../../common/tables/table-name.ts';
import { summarize } from '../../../common/text/summarize.ts';
import { formatDuration, SECOND } from '../../../common/time/duration.ts';
import type { RepairStatus } from '../../../openapi/manager-api/repair.ts';
import { MOST_CLOCK_DRIFT_MS } from '../../cluster/clock-check.ts';
import type { ClusterConnection } from '../../cluster/cluster-connection.ts';
import type { Ownership } from '../../cluster/own-tables.ts';
import { readUnrepairable } from '../../schema/live/colocated-tables.ts';
import { readTables, type ClusterTable } from '../../schema/live/table-inventory.ts';
import type { TableSettings } from '../../schema/live/table-settings.ts';
import type { TableRecord } from './history.ts';

export type TableDeadline = RepairStatus['tables'][number];

export interface ClusterDeadlines extends RepairStatus {
  /** With those that have nothing to repair. */
  allTables: ClusterTable[];
}

/** A deadline is near when less than this share of the grace period is left. */
const NEAR_SHARE = 0.25;

/**
 * How long a table may go without a repair. There is no such limit if tombstones wait for a repair
 * or are never collected, and none that a repair could meet if they are collected at once.
 */
function graceMs({ gcGraceSeconds, tombstoneGc }: TableSettings): number | undefined {
  const isTimed = (tombstoneGc?.mode ?? 'timeout') === 'timeout';
  return isTimed && gcGraceSeconds > 0 ? gcGraceSeconds * SECOND : undefined;
}

export function deadlineOf(
  { keyspace, table, internal }: TableName & Ownership,
  settings: TableSettings | undefined,
  lastStart: number | undefined,
  now: number,
): TableDeadline {
  const row = {
    keyspace,
    table,
    ...(internal && { internal: true }),
    last_repair: lastStart === undefined ? null : new Date(lastStart).toISOString(),
    gc_grace_seconds: settings?.gcGraceSeconds ?? null,
    tombstone_gc: settings?.tombstoneGc?.mode ?? null,
    deadline: null,
    seconds_left: null,
  };
  if (!settings) return { ...row, state: 'unknown' };
  const grace = graceMs(settings);
  if (grace === undefined) return { ...row, state: 'no_deadline' };
  if (lastStart === undefined) return { ...row, state: 'never_repaired' };
  const leftMs = lastStart + grace - now;
  return {
    ...row,
    deadline: new Date(lastStart + grace).toISOString(),
    seconds_left: Math.floor(leftMs / SECOND),
    state: leftMs < 0 ? 'overdue' : leftMs < grace * NEAR_SHARE ? 'near' : 'ok',
  };
}

/** Every table that has replicas to repair, against its deadline. */
export async function readDeadlines(
  cluster: ClusterConnection,
  records: ReadonlyMap<string, TableRecord>,
  now: number,
  signal: AbortSignal,
): Promise<ClusterDeadlines> {
  const topology = await cluster.readTopology(signal);
  const inventory = await readTables(cluster, topology, signal, 'optional');
  const unrepairable = await readUnrepairable(cluster, topology, inventory);
  return {
    tables: inventory.tables
      .filter((table) => table.replication !== 'local' && topology.nodes.length > 1)
      .filter((table) => isReplicated(table.strategy))
      .sort((a, b) => formatTable(a).localeCompare(formatTable(b), 'en'))
      .map((table): TableDeadline => {
        const name = formatTable(table);
        const { startedAt: recorded = Infinity, refused } = records.get(name) ?? {};
        // A time in the future was recorded by a wrong clock.
        const startedAt = recorded > now + MOST_CLOCK_DRIFT_MS ? undefined : recorded;
        // Earlier releases of Drydock recorded the repairs of its base table for such a table.
        return (unrepairable?.has(name) ?? refused)
          ? { ...deadlineOf(table, table.settings, undefined, now), state: 'not_repairable' }
          : deadlineOf(table, table.settings, startedAt, now);
      }),
    warnings: warnOfUnknown(inventory.withoutCql),
    allTables: inventory.tables,
  };
}

/** Warns of tables whose tombstones may be collected between two runs of a task. */
export function warnOfRareRepair(
  tables: readonly ClusterTable[],
  periodMs: number,
  withoutCql: string | undefined,
): string[] {
  const atRisk = tables
    .flatMap((table) => {
      const name = formatTable(table);
      const grace = table.settings && graceMs(table.settings);
      const isSystem = Number(table.internal !== undefined);
      return grace !== undefined && grace <= periodMs ? { name, grace, isSystem } : [];
    })
    // Only the first few are named.
    .sort((a, b) => a.isSystem - b.isSystem || a.grace - b.grace)
    .map(({ name, grace }) => `${name} (${formatDuration(grace)})`);
  if (atRisk.length === 0) return warnOfUnknown(withoutCql);
  return [
    `up to ${formatDuration(periodMs)} pass between two runs, which is too long for the gc_grace_seconds of ${summarize(atRisk)}: deleted data could return; repair more often`,
  ];
}

function warnOfUnknown(withoutCql: string | undefined): string[] {
  return withoutCql === undefined ? [] : [`repair deadlines are unknown: ${withoutCql}`];
}

function isReplicated(replication: ClusterTable['strategy']): boolean {
  const { class: _strategy, ...factors } = replication ?? {};
  const counts = Object.values(factors);
  return counts.length === 0 || sumOf(counts, (count) => Number.parseInt(count)) !== 1;
}
