import { mapSettled } from '../../common/concurrency.ts';
import { unavailable, invalid } from '../../common/errors.ts';
import { groupBy } from '../../common/group-by.ts';
import { formatTable } from '../../common/table-name.ts';
import { readRing } from '../cluster/ring.ts';
import { type ClusterTable } from '../cluster/table-inventory.ts';
import type { Topology } from '../cluster/topology.ts';

const RINGS_AT_ONCE = 4;

/**
 * Drops the tables that have no replica in the chosen datacenters, and refuses any other with a
 * token range that none of the `nodes` holds. For the database's own keyspaces that is a warning.
 */
export async function coveredTables(
  topology: Topology,
  { dcs, nodes }: { dcs: readonly string[]; nodes: readonly { hostId: string }[] },
  tables: ClusterTable[],
  signal: AbortSignal,
): Promise<{ tables: ClusterTable[]; warnings: string[] }> {
  if (nodes.length === topology.nodes.length) return { tables, warnings: [] };
  const taking = new Set(nodes.map(({ hostId }) => hostId));
  const chosen = new Map(
    topology.nodes.filter(({ dc }) => dcs.includes(dc)).map((node) => [node.hostId, node]),
  );
  const rings = groupBy(
    tables.filter(({ replication }) => replication !== 'local'),
    (table) => (table.replication === 'tablets' ? formatTable(table) : table.keyspace),
  );

  const elsewhere = new Set<ClusterTable>();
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
      const gaps = ring.filter(({ replicas }) => !replicas.some((hostId) => taking.has(hostId)));
      if (!ring.some(({ replicas }) => replicas.some((hostId) => chosen.has(hostId)))) {
        for (const member of group) elsewhere.add(member);
      } else if (gaps.length > 0) {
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
