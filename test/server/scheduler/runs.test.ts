import { describe, expect, it } from 'vitest';
import { failed, invalid } from '../../../common/errors.ts';
import { DAY, MINUTE, SECOND } from '../../../common/time/duration.ts';
import { eventually } from '../../support/test-server.ts';
import { scriptedServer } from '../scripted-server.ts';

const statuses = (runs: any[]) => runs.map(({ status }) => status);

describe('a run', () => {
  it('has begun when the task is added, and shows its progress live and afterwards', async () => {
    const { server, clock, add, run } = await scriptedServer();
    const task = await add();
    expect(await task.item()).toMatchObject({ status: 'RUNNING', next_activation: null });
    const first = await run(task, 1);
    let done = 1;
    first.trackProgress(() => ({ done }));
    first.notice('one node is down');
    expect((await server.get(`${task.path}/latest`)).progress).toEqual({ done: 1 });

    done = 2;
    clock.advance(SECOND);
    first.succeed();
    await task.reaches({ status: 'DONE', success_count: 1, last_success: '2026-03-02T10:00:01Z' });
    await server.restart();
    expect(await server.get(`${task.path}/${first.runId}`)).toMatchObject({
      run: { status: 'DONE', start_time: '2026-03-02T10:00:00Z', notices: ['one node is down'] },
      progress: { done: 2 },
    });
    expect(await task.item()).toMatchObject({ status: 'DONE', next_activation: null });
  });

  it('is STOPPING until it has ended, and is then not retried', async () => {
    const { add, run } = await scriptedServer();
    const task = await add({ schedule: { num_retries: 3 }, properties: { slow_to_stop: true } });
    const first = await run(task, 1);
    await task.put('stop');
    expect([(await task.item()).status, first.signal.aborted]).toEqual(['STOPPING', true]);
    first.fail(failed('compaction is still off'));
    await task.reaches({ status: 'STOPPED', retry: 0, next_activation: null, error_count: 0 });
    expect(await task.history()).toMatchObject([
      { cause: 'task was stopped', notices: ['compaction is still off'] },
    ]);
  });

  it('is not doubled by a start', async () => {
    const { add } = await scriptedServer();
    const task = await add();
    await Promise.all([task.put('start'), task.put('start')]);
    expect(statuses(await task.history())).toEqual(['RUNNING']);
  });

  it('follows a stop and a start that come back to back', async () => {
    const { add, run } = await scriptedServer();
    const task = await add({ properties: { slow_to_stop: true } });
    const first = await run(task, 1);
    await task.put('stop');
    const started = task.put('start');
    await task.item();
    first.fail();
    await started;
    expect(statuses(await task.history())).toEqual(['RUNNING', 'STOPPED']);
    (await run(task, 2)).succeed();
  });

  it('ends when its task is deleted, which frees the name and the unfinished work', async () => {
    const { server, add, run, abandoned } = await scriptedServer();
    const task = await add({ name: 'nightly' });
    const first = await run(task, 1);
    await first.checkpoints.put('tag', 1);
    await server.ok('DELETE', task.path);
    expect(first.signal.aborted).toBe(true);
    await eventually(() => expect(abandoned).toEqual([task.id]));
    expect(await first.checkpoints.list('')).toEqual([]);
    expect((await server.request('GET', task.path)).status).toBe(404);
    await run(await add({ name: 'nightly' }), 1);
  });

  it('of a disabled task starts by hand only', async () => {
    const { clock, add, run } = await scriptedServer();
    const task = await add({ enabled: false, schedule: { cron: '@hourly' } });
    clock.advance(DAY);
    expect(await task.item()).toMatchObject({ status: 'NEW', next_activation: null });
    await task.put('start');
    (await run(task, 1)).succeed();
    await task.reaches({ status: 'DONE', next_activation: null });
  });
});

describe('checkpoints', () => {
  it('pass to the next run until one succeeds', async () => {
    const { add, run, abandoned } = await scriptedServer();
    const task = await add();
    await (await run(task, 1)).checkpoints.put('node/1', 'sent');
    await task.put('stop');
    await task.put('start');
    const second = await run(task, 2);
    expect(await second.checkpoints.get('node/1')).toBe('sent');
    second.succeed();
    await task.reaches({ status: 'DONE' });
    await task.put('start');
    expect(await (await run(task, 3)).checkpoints.list('')).toEqual([]);
    expect(abandoned).toEqual([]);
  });

  it('being cleared do not delay a start', async () => {
    const { add, run } = await scriptedServer();
    const task = await add();
    for (let number = 1; number <= 10; number++) {
      const current = await run(task, number);
      await current.checkpoints.put('node/1', 'sent');
      current.succeed();
      await task.reaches({ status: 'DONE' });
      await task.put('start');
      expect(await task.history()).toHaveLength(number + 1);
    }
  });

  it('are thrown away by a start without continue, however long it has to wait', async () => {
    const { server, add, run, abandoned } = await scriptedServer();
    const task = await add();
    await (await run(task, 1)).checkpoints.put('node/1', 'sent');
    await task.put('stop');
    const restore = await add({ type: 'restore' });
    await run(restore, 1);
    await task.put('start?continue=false');
    await server.ok('DELETE', restore.path);
    expect(await (await run(task, 2)).checkpoints.list('')).toEqual([]);
    expect(abandoned).toContain(task.id);
  });
});

describe('retries', () => {
  const weekly = { schedule: { cron: '0 11 * * MON', num_retries: 2 } };

  it('give way to a slot that comes first, which uses one up', async () => {
    const { server, clock, add, run, runsOf } = await scriptedServer();
    const task = await add({ schedule: { cron: '*/5 * * * *', num_retries: 2 } });
    for (const [index, retry] of [1, 2, 0, 1].entries()) {
      clock.advance(5 * MINUTE);
      (await run(task, index + 1)).fail();
      await task.reaches({
        error_count: index + 1,
        retry,
        next_activation: `2026-03-02T10:${10 + 5 * index}:00Z`,
      });
    }
    expect(runsOf(task).map(({ trigger }) => trigger)).toEqual(Array(4).fill('scheduled'));
    expect(runsOf(task).map(({ lastAttempt }) => lastAttempt)).toEqual([false, false, true, false]);
    expect(server.logs.filter(({ level }) => level === 'error')).toHaveLength(1);

    await task.put('stop');
    await task.reaches({ retry: 0, next_activation: '2026-03-02T10:25:00Z' });
  });

  it('wait twice as long each time, alert only at the end, and refill for the next slot', async () => {
    const { server, clock, add, run, runsOf } = await scriptedServer();
    const task = await add(weekly);
    const errors = () => server.logs.filter(({ level }) => level === 'error');
    clock.set('2026-03-02T11:00:00Z');
    (await run(task, 1)).fail();
    await task.reaches({ status: 'ERROR', retry: 1, next_activation: '2026-03-02T11:10:00Z' });
    clock.advance(10 * MINUTE);
    (await run(task, 2)).fail();
    await task.reaches({ status: 'ERROR', retry: 2, next_activation: '2026-03-02T11:30:00Z' });
    expect(errors()).toEqual([]);
    clock.advance(20 * MINUTE);
    (await run(task, 3)).fail();
    await task.reaches({ error_count: 3, retry: 0, next_activation: '2026-03-09T11:00:00Z' });
    expect(errors()).toMatchObject([{ msg: 'run failed', cause: 'the disk is full' }]);
    expect(runsOf(task).map(({ trigger, lastAttempt }) => [trigger, lastAttempt])).toEqual([
      ['scheduled', false],
      ['retry', false],
      ['retry', true],
    ]);

    clock.set('2026-03-09T11:00:00Z');
    (await run(task, 4)).fail();
    await task.reaches({ retry: 1, next_activation: '2026-03-09T11:10:00Z' });
  });

  it('keep their time and count across a restart, and a cut-off one goes on', async () => {
    const { server, clock, add, run, crash } = await scriptedServer();
    const task = await add({ schedule: { num_retries: 2 } });
    (await run(task, 1)).fail();
    await task.reaches({ retry: 1 });
    await crash();
    clock.advance(MINUTE);
    await server.start();
    expect(await task.item()).toMatchObject({ retry: 1, next_activation: '2026-03-02T10:10:00Z' });

    clock.advance(9 * MINUTE);
    await (await run(task, 2)).checkpoints.put('node/1', 'sent');
    await crash();
    await server.start();
    const resumed = await run(task, 3);
    expect([resumed.trigger, await resumed.checkpoints.get('node/1')]).toEqual(['restart', 'sent']);
    resumed.fail();
    await task.reaches({ retry: 2 });
    expect(statuses(await task.history())).toEqual(['ERROR', 'ABORTED', 'ERROR']);
  });

  it('are not spent on a mistake that cannot pass', async () => {
    const { add, run } = await scriptedServer();
    const task = await add({ schedule: { num_retries: 3 } });
    (await run(task, 1)).fail(invalid('no keyspace matches'));
    await task.reaches({ status: 'ERROR', retry: 0, next_activation: null });
  });

  it.each(['stop', 'update'])('are dropped by a %s', async (action) => {
    const { add, run } = await scriptedServer();
    const task = await add({ schedule: { num_retries: 3 } });
    (await run(task, 1)).fail();
    await task.reaches({ retry: 1 });
    await (action === 'stop' ? task.put('stop') : task.update(() => {}));
    expect(await task.item()).toMatchObject({ status: 'ERROR', retry: 0, next_activation: null });
  });
});

describe('a restart', () => {
  it('waits for runs to end, and continues them afterwards', async () => {
    const { server, add, run } = await scriptedServer();
    const task = await add({ properties: { slow_to_stop: true } });
    const first = await run(task, 1);
    const stopped = server.stop();
    expect(first.signal.reason.why).toBe('shutdown');
    await first.checkpoints.put('written while ending', true);
    first.fail(first.signal.reason);
    await stopped;
    await server.start();
    const second = await run(task, 2);
    expect(await second.checkpoints.get('written while ending')).toBe(true);
    expect((await task.history())[1]).toMatchObject({
      status: 'ABORTED',
      cause: 'the server is shutting down',
    });
    second.succeed();
  });

  it('does not revive a run that was being stopped', async () => {
    const { server, add, run, crash } = await scriptedServer();
    const task = await add({ properties: { slow_to_stop: true } });
    await run(task, 1);
    await task.put('stop');
    await crash();
    await server.start();
    expect(await task.item()).toMatchObject({ status: 'STOPPED', next_activation: null });
  });

  it('keeps the progress that was saved during the run', async () => {
    const { server, clock, add, run, crash } = await scriptedServer();
    const task = await add();
    const first = await run(task, 1);
    let asked = false;
    first.trackProgress(() => ((asked = true), { done: 7 }));
    clock.advance(5 * SECOND);
    await eventually(() => expect(asked).toBe(true));
    await crash();
    await server.start();
    await run(task, 2);
    expect(await server.get(`${task.path}/~1`)).toMatchObject({
      run: { status: 'ABORTED' },
      progress: { done: 7 },
    });
  });
});

describe('conflicting tasks', () => {
  it('wait in turn, say for what, spend no retry, and delay no other cluster', async () => {
    const { server, clock, add, run, runsOf } = await scriptedServer();
    await server.addOfflineCluster('other');
    const restore = await add({ type: 'restore', name: 'data' });
    const hourly = { schedule: { cron: '@hourly' } };
    const [backup, repair] = [await add(hourly), await add({ ...hourly, type: 'repair' })];
    const elsewhere = await server.addTask('other', { ...hourly, type: 'repair' });
    clock.set('2026-03-02T11:00:00Z');
    await run(elsewhere, 1);
    for (const task of [backup, repair])
      await task.reaches({ status: 'WAITING', waiting_for: 'restore/data', retry: 0 });
    clock.set('2026-03-02T13:30:00Z');
    const later = await add();
    expect(await later.history()).toMatchObject([{ cause: 'waiting for restore/data to finish' }]);

    (await run(restore, 1)).succeed();
    await run(repair, 1);
    (await run(backup, 1)).succeed();
    expect(runsOf(later)).toEqual([]);
    await run(later, 1);
    await backup.reaches({ error_count: 0, next_activation: '2026-03-02T14:00:00Z' });
    expect(statuses(await backup.history())).toEqual(['DONE', 'WAITING']);
  });

  it('can be stopped while they wait', async () => {
    const { add, run } = await scriptedServer();
    const [first, second] = [await add(), await add()];
    await second.put('stop');
    (await run(first, 1)).succeed();
    await first.reaches({ status: 'DONE' });
    expect(await second.item()).toMatchObject({ status: 'STOPPED', next_activation: null });
  });
});

describe('history', () => {
  it('is in order when runs share a millisecond, and expires after 180 days', async () => {
    const { server, clock, add, runsOf } = await scriptedServer();
    const task = await add({ properties: { instant: true } });
    for (let count = 1; count < 12; count++) {
      await task.reaches({ success_count: count });
      await task.put('start');
    }
    await task.reaches({ success_count: 12 });
    const ids = runsOf(task)
      .map(({ runId }) => runId)
      .reverse();
    expect((await server.get(`${task.path}/history`)).map(({ id }: any) => id)).toEqual(
      ids.slice(0, 10),
    );
    expect((await server.get(`${task.path}/~11`)).run.id).toBe(ids[11]);
    clock.advance(180 * DAY);
    expect((await task.history()).map(({ id }: any) => id)).toEqual([ids[0]]);
  });
});

describe('faults of the server', () => {
  it('outlives a store that is down for a minute, and loses neither a slot nor an outcome', async () => {
    const { server, clock, add, run, faults, runsOf } = await scriptedServer();
    const running = await add({ type: 'repair' });
    const due = await add({ schedule: { start_date: '2026-03-02T10:00:30Z' } });
    const first = await run(running, 1);
    faults.storeDown = true;
    first.succeed();
    clock.advance(MINUTE);
    const reply = await server.request('GET', '/clusters');
    expect([reply.status, reply.json.message]).toEqual([500, 'the store is down']);
    await eventually(() =>
      expect(server.logs.map(({ msg }) => msg)).toContain(
        'cannot start the task; it will be tried again: the store is down',
      ),
    );
    expect(runsOf(due)).toEqual([]);

    faults.storeDown = false;
    clock.advance(5 * SECOND);
    await run(due, 1);
    await running.reaches({ status: 'DONE' });
  });

  it('reports a run that throws a bug, and runs the other tasks', async () => {
    const { server, add, run } = await scriptedServer();
    const task = await add();
    (await run(task, 1)).fail(new TypeError('x is undefined'));
    await task.reaches({ status: 'ERROR' });
    expect(server.logs.find(({ err }) => err)).toMatchObject({
      task: `backup/${task.id}`,
      err: { type: 'TypeError' },
    });
    await run(await add(), 1);
  });
});
