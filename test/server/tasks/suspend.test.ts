import { describe, expect, it } from 'vitest';
import { HOUR } from '../../../common/time/duration.ts';
import { RESUME_TASK_ID } from '../../../openapi/manager-api/wire-constants.ts';
import { eventually, TaskHandle } from '../../support/test-server.ts';
import { scriptedServer } from '../scripted-server.ts';

async function suspendable() {
  const rig = await scriptedServer();
  const { server } = rig;
  return {
    ...rig,
    suspend: (query = '') => server.ok('PUT', `/cluster/prod/suspended?${query}`, true),
    resume: (query = '') => server.ok('PUT', `/cluster/prod/suspended?${query}`, false),
    isSuspended: () => server.get('/cluster/prod/suspended'),
    resumeTask: new TaskHandle(server, `/cluster/prod/task/suspend/${RESUME_TASK_ID}`),
  };
}

describe('a suspension', () => {
  it('stops runs before it answers, lasts through a restart, and lets health checks go on', async () => {
    const { server, clock, add, suspend, runsOf } = await suspendable();
    const [running, waiting] = [await add(), await add()];
    const hourly = await add({ type: 'repair', schedule: { cron: '@hourly' } });
    await suspend();
    await suspend('allow_task_type=repair');
    for (const task of [running, waiting])
      expect(await task.item()).toMatchObject({ status: 'STOPPED', suspended: true });

    await server.restart();
    clock.advance(HOUR);
    await eventually(async () =>
      expect(await server.get('/cluster/prod/tasks?status=DONE')).toHaveLength(3),
    );
    expect(await server.get('/cluster/prod/suspended/details')).toEqual({ suspended: true });
    expect(await hourly.item()).toMatchObject({ status: 'NEW', next_activation: null });
    expect(runsOf(waiting)).toEqual([]);
  });

  it('refuses to add or start tasks, except of the allowed type, which is not disturbed', async () => {
    const { server, add, run, suspend } = await suspendable();
    const [backup, repair] = [await add(), await add({ type: 'repair' })];
    await suspend('allow_task_type=backup');
    expect((await run(backup, 1)).signal.aborted).toBe(false);
    await add({ name: 'another' });
    await repair.update((body) => (body.name = 'renamed'));
    for (const reply of [
      await server.request('PUT', `${repair.path}/start`),
      await server.request('POST', '/cluster/prod/tasks', { type: 'repair' }),
    ]) {
      expect([reply.status, reply.json.message]).toEqual([
        400,
        expect.stringContaining('cluster is suspended'),
      ]);
    }
    expect((await server.get('/cluster/prod/suspended/details')).allow_task_type).toBe('backup');
    expect(
      (await server.request('PUT', '/cluster/prod/suspended?allow_task_type=suspend', true)).status,
    ).toBe(400);
  });

  it('can be told to fail if tasks are running', async () => {
    const { server, add, suspend, isSuspended } = await suspendable();
    const task = await add({ name: 'nightly' });
    const reply = await server.request(
      'PUT',
      '/cluster/prod/suspended?suspend_policy=fail_if_running_tasks',
      true,
    );
    expect([reply.status, reply.json.message]).toEqual([
      409,
      expect.stringContaining('backup/nightly'),
    ]);
    expect([await isSuspended(), (await task.item()).status]).toEqual([false, 'RUNNING']);
    await suspend('suspend_policy=fail_if_running_tasks&allow_task_type=backup');
  });

  it.each(['suspend', 'resume'])(
    'discards unfinished work with no_continue on %s',
    async (when) => {
      const { server, add, run, suspend, resume, abandoned } = await suspendable();
      const task = await add();
      await (await run(task, 1)).checkpoints.put('tag', 1);
      await suspend(`no_continue=${when === 'suspend'}`);
      expect(abandoned).toEqual(when === 'suspend' ? [task.id] : []);
      await server.restart();
      await resume(`start_tasks=true&no_continue=${when === 'resume'}`);
      expect(await (await run(task, 2)).checkpoints.list('')).toEqual([]);
      expect(abandoned).toEqual([task.id]);
    },
  );
});

describe('a resume', () => {
  async function afterTwoHours(query: string) {
    const { server, clock, add, run, suspend, resume } = await suspendable();
    const retried = await add({ type: 'restore', schedule: { num_retries: 1 } });
    (await run(retried, 1)).fail();
    await retried.reaches({ retry: 1 });
    const stopped = await add({ type: 'repair' });
    const windowed = await add({ schedule: { window: ['9:00', '15:00'] } });
    const hourly = await add({ schedule: { cron: '@hourly' } });
    const once = await add({ schedule: { start_date: '2026-03-02T11:00:00Z' } });
    const later = await add({ schedule: { start_date: '2026-03-02T18:00:00Z' } });
    await suspend();
    clock.advance(2 * HOUR);
    await server.restart();
    await resume(query);
    const tasks = Object.entries({ retried, stopped, windowed, hourly, once, later });
    const items = await Promise.all(tasks.map(([, task]) => task.item()));
    const going = tasks.filter((_, index) => ['RUNNING', 'WAITING'].includes(items[index].status));
    return { going: going.map(([name]) => name), hourly, once, later };
  }

  it('goes on only with one-off work in a window, and shows a skipped task as such', async () => {
    const { going, hourly, once, later } = await afterTwoHours('');
    expect(going).toEqual(['windowed']);
    expect(await once.history()).toMatchObject([
      { status: 'STOPPED', cause: 'skipped: the cluster was suspended at its start time' },
    ]);
    expect((await hourly.item()).next_activation).toBe('2026-03-02T13:00:00Z');
    expect((await later.item()).next_activation).toBe('2026-03-02T18:00:00Z');
  });

  it('restarts what was stopped, if asked', async () => {
    expect((await afterTwoHours('start_tasks=true')).going).toEqual(['stopped', 'windowed']);
  });

  it('runs what fell due, if asked', async () => {
    expect((await afterTwoHours('start_tasks_missed_activation=true')).going).toEqual([
      'retried',
      'windowed',
      'hourly',
      'once',
    ]);
  });

  it('does not restart a task that was stopped by hand meanwhile', async () => {
    const { add, suspend, resume } = await suspendable();
    const task = await add();
    await suspend();
    await task.put('stop');
    await resume('start_tasks=true');
    expect(await task.item()).toMatchObject({ status: 'STOPPED', next_activation: null });
  });
});

describe('a suspend task', () => {
  it('suspends on its schedule, and resumes after its duration, week after week', async () => {
    const { server, clock, add, run, isSuspended, resumeTask } = await suspendable();
    const backup = await add();
    const properties = { duration: '4h', start_tasks: true };
    const freeze = await add({ type: 'suspend', schedule: { cron: '0 8 * * FRI' }, properties });
    for (const [week, day] of ['2026-03-06', '2026-03-13'].entries()) {
      clock.set(`${day}T08:00:00Z`);
      await freeze.reaches({ success_count: week + 1, suspended: true });
      expect(await resumeTask.item()).toMatchObject({
        suspended: false,
        next_activation: `${day}T12:00:00Z`,
      });
      expect((await backup.item()).status).toBe('STOPPED');
      await server.restart();
      clock.advance(4 * HOUR);
      await resumeTask.reaches({ success_count: week + 1 });
      expect(await isSuspended()).toBe(false);
      await run(backup, week + 2);
    }
  });

  it('is not overridden by a second suspend, which is told so', async () => {
    const { add, suspend, resume } = await suspendable();
    const properties = { duration: '1h', allow_task_type: 'backup' };
    await (await add({ type: 'suspend', properties })).reaches({ status: 'DONE' });
    expect((await suspend()).warnings).toEqual([
      expect.stringContaining(
        'backup tasks still run and it resumes by itself at 2026-03-02T11:00',
      ),
    ]);
    await resume();
    await suspend();
    expect((await suspend()).warnings).toEqual([]);
  });

  it('does not end a later suspension once it was resumed by hand', async () => {
    const { server, clock, add, suspend, resume, isSuspended, resumeTask } = await suspendable();
    await (
      await add({ type: 'suspend', properties: { duration: '1h' } })
    ).reaches({ status: 'DONE' });
    expect((await server.request('PUT', resumeTask.path, {})).status).toBe(400);
    await resume();
    await suspend();
    clock.advance(2 * HOUR);
    await server.restart();
    expect([await isSuspended(), await resumeTask.history()]).toEqual([true, []]);
  });

  it.each([
    [{ start_tasks: true }, 'start_tasks: needs a duration'],
    [{ duration: 'long' }, 'duration: invalid duration'],
    [{ resume: true }, 'resume: the server sets this'],
  ])('refuses %j', async (properties, message) => {
    const { server } = await suspendable();
    const reply = await server.request('POST', '/cluster/prod/tasks', {
      type: 'suspend',
      properties,
    });
    expect([reply.status, reply.json.message]).toEqual([400, expect.stringContaining(message)]);
  });
});
