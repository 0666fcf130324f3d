import { linkSync, mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { MiB } from '../../../common/byte-size.ts';
import { sumOf } from '../../../common/sum.ts';
import type { Options, Usage } from './figures.ts';
import { backupOf, KEYSPACE, type Rig } from './rig.ts';
import { SSTableWriter } from './sstables.ts';
import { usageOf } from './usage.ts';

export type Workload = ReturnType<typeof writeWorkload>;
export type RoundTrip = Record<'backup' | 'restore', Usage>;

const TABLE = `${KEYSPACE}.workload`;

/** In MiB: 4 large SSTables among 32 small ones. */
export const MIXED = Array.from({ length: 36 }, (_, index) => (index % 9 === 0 ? 75 : 1.3));

/** A directory for each node, with SSTables of these sizes. */
export function writeWorkload({ directory, scale }: Options, nodes: number, sizes = MIXED) {
  const sstables = new SSTableWriter(directory);
  const directories = Array.from({ length: nodes }, (_, node) => join(directory, `node-${node}`));
  for (const path of directories) {
    mkdirSync(path);
    for (const size of sizes) sstables.add(path, Math.round(size * MiB * scale));
  }
  return { sstables, directories };
}

/** Of programs that run at once: all their CPU time, and the longest time and highest peak. */
export function together(usages: Usage[]): Usage {
  const most = (part: keyof Usage) => Math.max(...usages.map((usage) => usage[part]));
  return { wall: most('wall'), cpu: sumOf(usages, ({ cpu }) => cpu), peakMiB: most('peakMiB') };
}

/** A first backup of the workload and its restore, each a whole task on newly started agents. */
export async function roundTrip(
  rig: Rig,
  workload: Workload,
  location: string,
): Promise<RoundTrip> {
  const { simulator } = rig;
  simulator.createTable(TABLE);
  const tableDirectories = workload.directories.map((source, node) => {
    const directory = simulator.tableDirectory(TABLE, simulator.node(node));
    for (const name of readdirSync(source)) linkSync(join(source, name), join(directory, name));
    return directory;
  });
  workload.sstables.warmUp();
  const backup = await coldTask(rig, 'backup', backupOf({ location: [location] }));

  simulator.execute(`TRUNCATE ${TABLE}`);
  let loadedBytes = 0;
  const stopCounting = simulator.loads.on(({ files }) => {
    loadedBytes += sumOf(Object.values(files), ({ size }) => size);
  });
  const restore = await coldTask(rig, 'restore', {
    location: [location],
    keyspace: [KEYSPACE],
    snapshot_tag: backup.progress.snapshot_tag,
    restore_tables: true,
    rate_limit: ['0'],
  });
  stopCounting();
  if (loadedBytes !== workload.sstables.bytes)
    throw new Error(`${loadedBytes} of ${workload.sstables.bytes} bytes were restored`);

  simulator.execute(`DROP TABLE ${TABLE}`);
  for (const directory of tableDirectories) rmSync(directory, { recursive: true, force: true });
  return { backup: backup.usage, restore: restore.usage };
}

async function coldTask(rig: Rig, type: string, properties: object) {
  await Promise.all(rig.agents.map((agent) => agent.restart()));
  let task: ReturnType<Rig['runTask']> | undefined;
  const usages = await Promise.all(
    rig.agents.map((agent) => usageOf(agent, () => (task ??= rig.runTask(type, properties)))),
  );
  const { seconds, progress } = await task!;
  return { progress, usage: { ...together(usages), wall: seconds } };
}
