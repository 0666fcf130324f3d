import { statfs } from 'node:fs/promises';
import { availableParallelism, totalmem, uptime } from 'node:os';
import { mapSettled } from '../../common/concurrency.ts';
import { unavailable } from '../../common/errors.ts';
import { VERSION } from '../../common/version.ts';
import * as node from '../../openapi/node-api/node.ts';
import type { Engine } from '../engine/engine.ts';
import { handleCall, type Handler } from '../jobs/handler.ts';
import { clearScratch } from '../restore/clear-scratch.ts';

/** The operations that describe the node and switch its settings. */
export function nodeHandlers(engine: Engine): Handler[] {
  const done = (): Record<string, never> => ({});
  return [
    handleCall(node.pingNode, () => engine.ping().then(done)),
    handleCall(node.describeNode, async () => ({
      ...(await engine.describe()),
      agentVersion: VERSION,
      time: Date.now(),
      machine: {
        cpuCount: availableParallelism(),
        memoryBytes: totalmem(),
        uptimeSeconds: Math.floor(uptime()),
      },
    })),
    handleCall(node.listMembers, () => engine.members()),
    handleCall(node.listTokens, () => engine.tokens()),
    handleCall(node.listKeyspaces, () => engine.keyspaces()),
    handleCall(node.describeRing, ({ keyspace, table }) => ringByHostId(engine, keyspace, table)),
    handleCall(node.measureTables, ({ tables }) => engine.tableSizes(tables)),
    handleCall(node.countWrites, async ({ tables }) => ({
      writes: await engine.writeCounts(tables),
      generation: (await engine.describe()).generation,
    })),
    handleCall(node.clearScratchKeyspaces, ({ keyspaces }) =>
      clearScratch(engine, keyspaces).then(done),
    ),
    handleCall(node.measureDisk, () => fullestDisk(engine)),
    handleCall(node.awaitSchema, () => engine.awaitSchema().then(done)),
    handleCall(node.setTabletBalancing, ({ enabled, overtakes }) =>
      engine.setTabletBalancing(enabled, overtakes).then(done),
    ),
    handleCall(node.getAutoCompaction, ({ tables }) =>
      mapSettled(tables, (table) => engine.autoCompaction(table), 8),
    ),
    handleCall(node.setAutoCompaction, ({ tables, enabled }) =>
      mapSettled(tables, (table) => engine.setAutoCompaction(table, enabled), 1).then(done),
    ),
    handleCall(node.getViewBuild, (view) => engine.viewBuild(view)),
  ];
}

async function ringByHostId(engine: Engine, keyspace: string, table?: string): Promise<node.Ring> {
  const ranges = await engine.ring(keyspace, table);
  const members = await engine.members();
  const positions = new Map(members.map(({ address }, position) => [address, position]));
  const positionOf = (address: string): number => {
    const position = positions.get(address);
    if (position === undefined)
      throw unavailable(
        `the ring of ${keyspace} names ${address}, which is not a known node; the topology is changing`,
      );
    return position;
  };
  return {
    hostIds: members.map(({ hostId }) => hostId),
    ranges: ranges.map(({ start, end, addresses }) => ({
      start,
      end,
      replicas: addresses.map(positionOf),
    })),
  };
}

async function fullestDisk(engine: Engine): Promise<{ totalBytes: number; freeBytes: number }> {
  const disks = await mapSettled((await engine.describe()).dataDirectories, async (directory) => {
    const { bsize, blocks, bavail } = await statfs(directory);
    return { totalBytes: bsize * blocks, freeBytes: bsize * bavail };
  });
  return disks.reduce((a, b) => (a.freeBytes / a.totalBytes <= b.freeBytes / b.totalBytes ? a : b));
}
