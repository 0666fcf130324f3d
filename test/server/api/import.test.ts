import { randomUUID } from 'node:crypto';
import { beforeEach, describe, expect, it } from 'vitest';
import { DAY } from '../../../common/time/duration.ts';
import { absentAgent, TaskHandle } from '../../support/test-server.ts';
import { scriptedServer } from '../scripted-server.ts';

describe('an import', () => {
  const cluster = { id: randomUUID(), name: 'old' };
  beforeEach(async () => void Object.assign(cluster, await absentAgent()));
  const task = (fields: object) => ({ id: randomUUID(), type: 'backup', enabled: true, ...fields });
  const past = '2020-01-01T03:00:00Z';
  const tasks = [
    task({
      name: 'weekly',
      schedule: { interval: '7d', start_date: past },
      status: 'DONE',
      success_count: 40,
      last_success: past,
    }),
    task({
      type: 'restore',
      schedule: { start_date: past, window: ['9:00', '23:00'] },
      status: 'RUNNING',
    }),
    task({
      type: 'healthcheck',
      name: 'cql',
      schedule: { cron: '@every 15s' },
      properties: { mode: 'cql' },
    }),
  ];

  it('keeps IDs, counters and the rhythm of schedules, and reruns no old one-off task', async () => {
    const { server, clock, faults, run, runsOf } = await scriptedServer();
    faults.clusterDown = true;
    await server.ok('POST', '/clusters/import', { cluster, tasks });
    const [weekly, restore] = tasks.map(
      ({ type, id }) => new TaskHandle(server, `/cluster/old/task/${type}/${id}`),
    );
    expect(await weekly!.item()).toMatchObject({
      cluster_id: cluster.id,
      suspended: true,
      success_count: 40,
      last_success: past,
    });
    const checks = await server.get('/cluster/old/tasks?type=healthcheck');
    expect(checks.map(({ name }: any) => name).sort()).toEqual(['alternator', 'cql', 'rest']);
    expect(checks.find(({ name }: any) => name === 'cql').id).toBe(tasks[2]!.id);

    await server.ok(
      'PUT',
      '/cluster/old/suspended?start_tasks=true&start_tasks_missed_activation=true',
      false,
    );
    expect((await weekly!.item()).next_activation).toBe('2026-03-04T03:00:00Z');
    clock.advance(2 * DAY);
    await run(weekly!, 1);
    expect([(await restore!.item()).status, runsOf(restore!)]).toEqual(['STOPPED', []]);
  });

  it('changes nothing when it is repeated, and warns of tasks that it cannot use', async () => {
    const { server } = await scriptedServer();
    await server.ok('POST', '/clusters/import', { cluster, tasks });
    await server.ok('PUT', '/cluster/old/suspended', false);
    const before = await server.get('/cluster/old/tasks');
    await server.ok('POST', '/clusters/import', { cluster: { ...cluster, name: 'other' }, tasks });
    expect(await server.get('/cluster/old/tasks')).toEqual(before);

    const odd = [
      task({ name: 'weekly' }),
      task({ type: 'suspend', name: 'odd', properties: { duration: 'long' } }),
    ];
    expect((await server.ok('POST', '/clusters/import', { cluster, tasks: odd })).warnings).toEqual(
      [
        expect.stringContaining('backup/weekly was not imported'),
        expect.stringContaining('suspend/odd will fail until it is updated'),
      ],
    );
  });

  it('says so when it suspends a cluster that was here already', async () => {
    const { server, clusterId } = await scriptedServer();
    const body = { cluster: { ...cluster, id: clusterId }, tasks: [tasks[0]] };
    expect((await server.ok('POST', '/clusters/import', body)).warnings).toEqual([
      expect.stringContaining('cluster prod is suspended'),
    ]);
  });

  it('adds nothing if a schedule cannot be read', async () => {
    const { server } = await scriptedServer();
    const reply = await server.request('POST', '/clusters/import', {
      cluster,
      tasks: [task({ name: 'bad', schedule: { cron: 'x' } })],
    });
    expect([reply.status, reply.json.message]).toEqual([
      400,
      expect.stringContaining('backup/bad'),
    ]);
    expect((await server.request('GET', '/cluster/old')).status).toBe(404);
  });
});

describe('removing a cluster', () => {
  it('ends its runs and leaves nothing for a cluster that gets its ID later', async () => {
    const { server, clusterId, add, run, abandoned } = await scriptedServer();
    const task = await add();
    const first = await run(task, 1);
    await first.checkpoints.put('tag', 1);
    await server.ok('DELETE', '/cluster/prod');
    expect([first.signal.aborted, abandoned, await first.checkpoints.list('')]).toEqual([
      true,
      [task.id],
      [],
    ]);
    await server.restart();
    expect(await server.get('/clusters')).toEqual([]);
    await server.ok('POST', '/clusters/import', {
      cluster: { id: clusterId, name: 'prod', ...(await absentAgent()) },
    });
    expect(await server.get('/cluster/prod/tasks?all=true&type=backup')).toBeNull();
    expect(server.logs.filter(({ level }) => level !== 'info')).toEqual([]);
  });
});
