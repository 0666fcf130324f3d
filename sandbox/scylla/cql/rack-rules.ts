import type { Keyspace, Replication } from '../model/schema.ts';
import type { ClusterState } from '../state.ts';
import { configError, invalid } from './errors.ts';

function racksOf({ tokenOwners }: ClusterState, dc: string): string[] {
  return [...new Set(tokenOwners.filter((node) => node.dc === dc).map(({ rack }) => rack))];
}

function requireRackValid(state: ClusterState, keyspace: string, { factors }: Replication): void {
  for (const [dc, factor] of Object.entries(factors)) {
    const racks = racksOf(state, dc).length;
    if (Array.isArray(factor) || [0, 1, racks].includes(Number(factor))) continue;
    throw invalid(
      `The keyspace '${keyspace}' is required to be RF-rack-valid. That condition is violated for DC '${dc}': RF=${factor} vs. rack count=${racks}.`,
    );
  }
}

/** What `rf_rack_valid_keyspaces` makes of a new tablet keyspace's replication. */
export function underRackOption(
  state: ClusterState,
  keyspace: string,
  replication: Replication,
): Replication {
  if (!state.settings.rfRackValidKeyspaces || !state.release.has('2025.1')) return replication;
  if (!state.release.has('2026.1')) {
    requireRackValid(state, keyspace, replication);
    return replication;
  }
  const lists = Object.entries(replication.factors).map(([dc, factor]): [string, string[]] => {
    if (Array.isArray(factor)) return [dc, factor];
    const racks = racksOf(state, dc);
    if (Number(factor) <= racks.length) return [dc, racks.slice(0, Number(factor))];
    throw configError(
      `Replication factor ${factor} exceeds the number of racks (${racks.length}) in dc ${dc}`,
    );
  });
  return { ...replication, factors: Object.fromEntries(lists) };
}

export type ViewKeyspace = Pick<Keyspace, 'name' | 'replication' | 'initialTablets'>;

/** For a new view, or an index that has one. Those that exist are not checked. */
export function checkViewKeyspace(state: ClusterState, keyspace: ViewKeyspace): void {
  const { release, settings } = state;
  if (keyspace.initialTablets === undefined || !release.has('2025.1')) return;
  if (release.has('2026.1')) return requireRackValid(state, keyspace.name, keyspace.replication);
  if (release.has('2025.4') ? settings.rfRackValidKeyspaces : settings.viewsWithTablets) return;
  throw invalid(
    'Materialized views and secondary indexes are not supported on base tables with tablets',
  );
}
