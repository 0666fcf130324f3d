// Plans the repair of a large cluster, up to its first jobs, in a process of its own.
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as delay } from 'node:timers/promises';
import { ModelCluster } from '../../server/tasks/repair/model-cluster.ts';
import { randomRing } from '../../server/tasks/repair/rings.ts';
import { memoryMiB } from './usage.ts';

const MIB = 2 ** 20;

const tables = Array.from({ length: 500 }, (_, index) => ({
  keyspace: `keyspace_${index % 50}`,
  table: `table_${index}`,
  bytes: (index + 1) * 20 * MIB,
}));
const cluster = new ModelCluster(randomRing([{ nodes: 200, rf: 3 }], 256, 1), tables);
cluster.ringReply();
cluster.onJob = () => new Promise(() => {});

const delays = monitorEventLoopDelay({ resolution: 1 });
const startedAt = performance.now();
delays.enable();
const run = cluster.start();
// Nearly all of the 66 jobs that 200 nodes have room for.
while (cluster.jobs.length < 60) await delay(5);
JSON.stringify(run.progress());
await delay(5);
const sample = {
  seconds: (performance.now() - startedAt) / 1000,
  longestBlockMs: delays.max / 1e6,
  peakMiB: memoryMiB(process.pid, 'VmHWM'),
};
await cluster.close();
process.send!(sample, () => process.exit());
