import { mapSettled } from '../../../../common/concurrency.ts';
import { formatTable } from '../../../../common/tables/table-name.ts';
import { shellWord } from '../../../../common/text/suggested-command.ts';
import { listOtherSnapshots } from '../../../../openapi/node-api/node.ts';
import { requireLive, type LiveNode } from '../../../cluster/topology.ts';
import { readTables } from '../../../schema/live/table-inventory.ts';
import type { TruncationRecord } from '../changes/truncation-record.ts';
import type { Run } from '../run-state.ts';

/** By host ID: the snapshots of the confirmed tables and their views that no backup took. */
export async function listSnapshots(run: Run): Promise<Record<string, string[]>> {
  const { cluster, options, signal } = run;
  const topology = await cluster.readTopology(signal);
  const tables = (await readTables(cluster, topology, signal)).tables
    .filter(
      ({ keyspace, table, baseTable }) =>
        options.truncate_tables?.[formatTable({ keyspace, table: baseTable ?? table })],
    )
    .map(({ keyspace, table }) => ({ keyspace, table }));
  const found = await mapSettled(
    requireLive(topology.nodes),
    async ({ hostId, agent }) =>
      [hostId, await agent.call(listOtherSnapshots, { tables }, { signal })] as const,
  );
  return Object.fromEntries(found);
}

/** With `auto_snapshot`, a node keeps what it truncates. Each names its snapshots differently. */
export async function snapshotsSince(
  run: Run,
  nodes: readonly LiveNode[],
  before: Record<string, string[]> = {},
): Promise<NonNullable<TruncationRecord['snapshotsMade']>> {
  const now = await listSnapshots(run);
  return nodes
    .map(({ hostId, address }) => ({
      address,
      names: (now[hostId] ?? []).filter((name) => before[hostId]?.includes(name) === false),
    }))
    .filter(({ names }) => names.length > 0);
}

/** One notice for all nodes, since a run keeps only so many. */
export function describeSnapshots({ snapshotsMade = [] }: TruncationRecord): string[] {
  if (snapshotsMade.length === 0) return [];
  const commands = snapshotsMade.map(
    ({ address, names }) =>
      `on ${address}: ${names.map((name) => `nodetool clearsnapshot -t ${shellWord(name)}`).join(' && ')}`,
  );
  return [
    `the database took snapshots as it truncated, which hold disk space; to free it, run ${commands.join('; ')}`,
  ];
}
