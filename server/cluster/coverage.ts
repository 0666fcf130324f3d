import { mapSettled } from '../../common/concurrency.ts';
import { unavailable, invalid } from '../../common/errors.ts';
import { groupBy } from '../../common/group-by.ts';
import { formatTable, type TableName } from '../../common/tables/table-name.ts';
import { MAX_TOKEN, MIN_TOKEN, type TokenRange } from '../../common/tables/token.ts';
import type { Keyspace } from '../../openapi/node-api/node.ts';
import type { Ownership } from './own-tables.ts';
import { readRing, type ReplicatedRange } from './ring.ts';
import type { Topology } from './topology.ts';

const RINGS_AT_ONCE = 4;

interface ReplicatedTable extends TableName, Ownership {
  replication: Keyspace['replication'];
}

/** The ranges of which none of these nodes, by host ID, holds a replica. */
export function gapsIn(
  ring: readonly ReplicatedRange[],
  holders: ReadonlySet<string>,
): ReplicatedRange[] {
  return ring.filter(({ replicas }) => !replicas.some((hostId) => holders.has(hostId)));
}

/** Of all tokens, from 0 to 1. */
export function shareOf(ranges: readonly TokenRange[]): number {
  const all = MAX_TOKEN - MIN_TOKEN + 1n;
  const tokens = ranges.reduce(
    (sum, { start, end }) => sum + end - start + (end > start ? 0n : all),
    0n,
  );
  return Number(tokens) / Number(all);
}

/**
 * Drops the tables that have no replica in the chosen datacenters, and refuses any other with a
 * token range that none of the `nodes` holds. For the database's own keyspaces that is a warning.
 */
export async function coveredTables<Table extends ReplicatedTable>(
  topology: Topology,
  { dcs, nodes }: { dcs: readonly string[]; nodes: readonly { hostId: string }[] },
  tables: Table[],
  signal: AbortSignal,
  onRing?: (ofTable: Table, ring: readonly ReplicatedRange[]) => void,
): Promise<{ tables: Table[]; warnings: string[] }> {
  if (nodes.length === topology.nodes.length) return { tables, warnings: [] };
  const taking = new Set(nodes.map(({ hostId }) => hostId));
  const chosen = new Map(
    topology.nodes.filter(({ dc }) => dcs.includes(dc)).map((node) => [node.hostId, node]),
  );
  const rings = groupBy(
    tables.filter(({ replication }) => replication !== 'local'),
    (table) => (table.replication === 'tablets' ? formatTable(table) : table.keyspace),
  );

  const elsewhere = new Set<Table>();
  const uncovered = new Set<string>();
  const refused = new Set<string>();
  const neededNodes = new Set<string>();
  await mapSettled(
    rings.values(),
    async (group) => {
      if (!group[0]) return;
      const { keyspace, table, replication } = group[0];
      const ring = await readRing(
        topology,
        { keyspace, ...(replication === 'tablets' && { table }) },
        signal,
      );
      const gaps = gapsIn(ring, taking);
      if (!ring.some(({ replicas }) => replicas.some((hostId) => chosen.has(hostId)))) {
        for (const member of group) elsewhere.add(member);
        return;
      }
      onRing?.(group.find(({ internal }) => !internal) ?? group[0], ring);
      if (gaps.length > 0) {
        uncovered.add(keyspace);
        if (group.every(({ internal }) => internal)) return;
        refused.add(keyspace);
        for (const hostId of gaps.flatMap(({ replicas }) => replicas)) neededNodes.add(hostId);
      }
    },
    RINGS_AT_ONCE,
  );

  if (refused.size > 0) {
    const what = `part of keyspace ${[...refused].sort().join(', ')} has no`;
    const problems = [...neededNodes].flatMap(
      (hostId) => chosen.get(hostId)?.problem?.message ?? [],
    );
    throw problems.length > 0
      ? unavailable(
          `${what} live replica (${problems.join('; ')}); bring the node up, or leave the keyspace out with --keyspace`,
        )
      : invalid(
          `${what} replica in ${dcs.join(', ')}; widen --dc, or leave the keyspace out with --keyspace`,
        );
  }
  return {
    tables: tables.filter((table) => !elsewhere.has(table)),
    warnings: [...uncovered]
      .sort()
      .map(
        (keyspace) =>
          `${keyspace} is backed up only in part: some of it is on no node that takes part`,
      ),
  };
}
