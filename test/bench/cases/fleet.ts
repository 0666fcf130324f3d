import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { systemClock } from '../../../common/time/clock.ts';
import { MINUTE } from '../../../common/time/duration.ts';
import { RunHistory } from '../../../server/scheduler/run-history.ts';
import { TaskRecords } from '../../../server/scheduler/task-records.ts';
import { SqliteStore } from '../../../server/store/sqlite/sqlite-store.ts';
import { median, percentile, type Case } from '../support/figures.ts';
import { backupOf, startRig, type Rig } from '../support/rig.ts';
import { memoryMiB, secondsFor } from '../support/usage.ts';

const TASKS_IN_A_CLUSTER = 50;
const REQUESTS_PER_SECOND = 20;

/** Copies one backup task in the state file: the API would check each against its cluster. */
async function fillWithTasks({ sandbox, clusterId }: Rig, clusterIds: string[]) {
  const store = new SqliteStore(join(sandbox.directory, 'server', 'state.db'), systemClock);
  const records = new TaskRecords(store, new RunHistory(store));
  await records.load(clusterIds);
  const model = records.ofCluster(clusterId).find(({ type }) => type === 'backup')!;
  const copies = clusterIds.flatMap((id) =>
    Array.from({ length: TASKS_IN_A_CLUSTER - records.ofCluster(id).length }, (_, index) => ({
      ...model,
      clusterId: id,
      id: randomUUID(),
      name: `copy-${index}`,
    })),
  );
  await Promise.all(copies.map((task) => records.upsert(task, () => task)));
  await store.close();
}

/** Every cluster is the same simulated node, whose three health checks fall due each minute. */
export const fleet: Case = async (options) => {
  const rig = await startRig(options);
  const { server, apiUrl } = rig.sandbox;
  rig.createTable('table');
  const inTwelveHours = `0 ${(new Date().getUTCHours() + 12) % 24} * * *`;
  const model = await rig.addTask('backup', backupOf(), {
    cron: inTwelveHours,
    timezone: 'Europe/Warsaw',
  });
  await rig.api('PUT', `task/${model}/start?continue=false`);
  await rig.finished(model);
  const ids = [rig.clusterId];
  while (ids.length < 100 * options.scale)
    ids.push(await rig.cluster.register(apiUrl, { name: `c${ids.length}`, without_repair: true }));
  await server.stop();
  await fillWithTasks(rig, ids);

  const starts: number[] = [];
  for (let round = 0; round < options.rounds; round++) {
    await server.stop();
    starts.push(await secondsFor(() => server.start()));
  }
  const freshMiB = memoryMiB(server.pid!, 'VmRSS');

  // At a steady pace, so that a stall counts for every request that it would hold up.
  const tasksOf = (index: number) => rig.api('GET', `/cluster/${ids[index % ids.length]}/tasks`);
  const replies: Promise<number>[] = [];
  for (const end = Date.now() + MINUTE; Date.now() < end; await delay(1000 / REQUESTS_PER_SECOND))
    replies.push(secondsFor(() => tasksOf(replies.length)));
  const latencies = await Promise.all(replies);

  // Some seconds after the requests, and after a round of checks.
  await delay(12_000);
  while (Date.now() % MINUTE < 20_000 || Date.now() % MINUTE > 50_000) await delay(200);
  const idleMiB = memoryMiB(server.pid!, 'VmRSS');
  const slot = Date.now() - (Date.now() % MINUTE);
  const lateness: number[] = [];
  let unfinished = 0;
  for (const [index, id] of ids.entries()) {
    for (const { type, id: taskId } of await tasksOf(index)) {
      if (type !== 'healthcheck') continue;
      const [run] = await rig.api('GET', `/cluster/${id}/task/${type}/${taskId}/history?limit=1`);
      if (run.status !== 'DONE') unfinished++;
      // A run from before the slot is one that has not started in it.
      lateness.push((Date.parse(run.start_time) - slot + MINUTE) % MINUTE);
    }
  }
  return {
    figures: [
      {
        key: 'serverReadySeconds',
        title: 'Server with 100 clusters and 5,000 tasks: launch to ready',
        value: median(starts),
        unit: 's',
        atMost: 1,
      },
      {
        key: 'taskDelaySeconds',
        title: 'The latest start of 300 tasks that fall due together',
        value: Math.max(...lateness) / 1000,
        unit: 's',
        atMost: 1,
      },
      {
        key: 'tasksNotDone',
        title: 'Those of them not DONE 20 s later',
        value: unfinished,
        atMost: 0,
      },
      {
        key: 'taskListP99Ms',
        title: '`GET …/tasks`, 99th percentile',
        value: 1000 * percentile(latencies, 0.99),
        unit: 'ms',
        atMost: 50,
      },
      { key: 'freshServerMiB', title: 'Its memory when ready', value: freshMiB, unit: 'MiB' },
      {
        key: 'idleServerMiB',
        title: 'Its memory when idle, between health checks',
        value: idleMiB,
        unit: 'MiB',
        atMost: 120,
      },
    ],
  };
};
