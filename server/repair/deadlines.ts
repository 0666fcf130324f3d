import { formatDuration, SECOND } from '../../common/duration.ts';
import { messageOf } from '../../common/errors.ts';
import { sumOf } from '../../common/sum.ts';
import { formatTable, type TableName } from '../../common/table-name.ts';
import type { RepairStatus } from '../../openapi/manager-api/repair.ts';
import type { ClusterConnection } from '../cluster/cluster-connection.ts';
import type { Ownership } from '../cluster/own-tables.ts';
import type { TableSettings } from '../cluster/table-settings.ts';
import { readAllSettings, readSchema, type Replication } from './cluster-schema.ts';
import type { TableRecord } from './repair-history.ts';
import { summarize } from '../../common/summarize.ts';

export type TableDeadline = RepairStatus['tables'][number];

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
): Promise<RepairStatus> {
  const topology = await cluster.readTopology(signal);
  const { tables, replication, unrepairable, ...schema } = await readSchema(
    cluster,
    topology,
    signal,
  );
  const { settings, warnings } = schema.settings
    ? { settings: schema.settings, warnings: [] }
    : await readSettings(cluster);
  return {
    tables: tables
      .filter((table) => table.replication !== 'local' && topology.nodes.length > 1)
      .filter((table) => isReplicated(replication?.get(table.keyspace)))
      .sort((a, b) => formatTable(a).localeCompare(formatTable(b), 'en'))
      .map((table): TableDeadline => {
        const name = formatTable(table);
        const { startedAt, refused } = records.get(name) ?? {};
        // Earlier releases of Drydock recorded the repairs of its base table for such a table.
        return (unrepairable?.has(name) ?? refused)
          ? { ...deadlineOf(table, settings.get(name), undefined, now), state: 'not_repairable' }
          : deadlineOf(table, settings.get(name), startedAt, now);
      }),
    warnings,
  };
}

/** Warns of tables whose tombstones may be collected between two runs of a task. */
export async function warnOfRareRepair(
  cluster: ClusterConnection,
  tables: readonly (TableName & Ownership)[],
  periodMs: number,
): Promise<string[]> {
  const { settings, warnings } = await readSettings(cluster);
  const atRisk = tables
    .flatMap((table) => {
      const name = formatTable(table);
      const found = settings.get(name);
      const grace = found && graceMs(found);
      const isSystem = Number(table.internal !== undefined);
      return grace !== undefined && grace <= periodMs ? { name, grace, isSystem } : [];
    })
    // Only the first few are named.
    .sort((a, b) => a.isSystem - b.isSystem || a.grace - b.grace)
    .map(({ name, grace }) => `${name} (${formatDuration(grace)})`);
  if (atRisk.length === 0) return warnings;
  return [
    `up to ${formatDuration(periodMs)} pass between two runs, which is too long for the gc_grace_seconds of ${summarize(atRisk)}: deleted data could return; repair more often`,
  ];
}

async function readSettings(
  cluster: ClusterConnection,
): Promise<{ settings: Map<string, TableSettings>; warnings: string[] }> {
  try {
    return { settings: await readAllSettings(cluster), warnings: [] };
  } catch (error) {
    return { settings: new Map(), warnings: [`repair deadlines are unknown: ${messageOf(error)}`] };
  }
}

function isReplicated(replication: Replication | undefined): boolean {
  const { class: _strategy, ...factors } = replication ?? {};
  const counts = Object.values(factors);
  return counts.length === 0 || sumOf(counts, (count) => Number.parseInt(count)) !== 1;
}
