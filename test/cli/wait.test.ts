import { describe, expect, test } from 'vitest';
import { HOUR, MINUTE } from '../../common/time/duration.ts';
import { eventually } from '../support/test-server.ts';
import { backupProgress, runReply, TASK_ID, taskReply } from './support/replies.ts';
import { scriptedCluster } from './support/scripted-cluster.ts';
import { type Answer, standInServer } from './support/stand-in-server.ts';

const ON_A_TERMINAL = 'process.stderr.isTTY = true; process.stderr.columns = 100;';
const FAST_CLOCK =
  'const real = Date.now, start = real(); Date.now = () => start + (real() - start) * 500;';

async function backupUnderWay(flags = '', options = {}) {
  const world = await scriptedCluster();
  const command = world.start(`backup -L s3:b --name once --wait${flags}`, options);
  const task = await world.taskNamed('once');
  return { ...world, command, task, first: await world.run(task, 1) };
}

describe('--wait', () => {
  test('prints plain progress lines and a summary, and leaves stdout to the task', async () => {
    const { command, first } = await backupUnderWay();
    let progress = backupProgress(10);
    first.trackProgress(() => progress);
    await command.says('backup/once: uploading data, 10% of 100MiB\n');
    first.notice('10.0.0.3 is down');
    progress = backupProgress(50);
    await command.says(/uploading data, 50% of 100MiB, [\d.]+.iB\/s, \d+s left\n/);
    progress = backupProgress(75, { skipped: 25 * 2 ** 20, stage: 'DONE' });
    first.succeed();

    const { exit, stdout, stderr } = await command.result;
    expect({ exit, stdout }).toEqual({ exit: 0, stdout: 'backup/once\n' });
    expect(stderr).toMatch(
      /backup\/once: DONE in 0s, snapshot sm_\w+, 100MiB \(75MiB uploaded, 25MiB deduplicated\)\n$/,
    );
    expect(stderr.split('NOTICE: 10.0.0.3 is down\n')).toHaveLength(2);
    expect(stderr).not.toContain('\r');
  });

  test('redraws one line that fits, on a terminal', async () => {
    const { command, first } = await backupUnderWay('', { preload: ON_A_TERMINAL });
    let uploaded = 10;
    first.trackProgress(() => backupProgress(uploaded));
    await command.says('10% of');
    uploaded = 50;
    await command.says(/\[#{14}-{15}\] 50% of 100MiB, [\d.]+.iB\/s, \d+s left, uploading data/);
    first.succeed();

    const frames = (await command.result).stderr.split('\r\u001b[K');
    expect(frames.pop()).toMatch(/^backup\/once: DONE/);
    expect(frames.filter((frame) => frame.length >= 100 || frame.includes('\n'))).toEqual([]);
  });

  test('says that it waits for a retry, and ends with the cause of the last failure', async () => {
    const { command, first, task, run, clock } = await backupUnderWay(' -r 1');
    first.fail(new Error('the bucket is gone'));
    await command.says(
      'backup/once: waiting for retry 1 of 1 at 02 Mar 26 10:10:00 UTC after this failure: the bucket is gone\n',
    );
    clock.advance(10 * MINUTE);
    (await run(task, 2)).fail(new Error('the disk is full'));

    const { exit, stderr } = await command.result;
    expect(exit).toBe(1);
    expect(stderr).toMatch(/\nError: backup\/once ended with ERROR: the disk is full\n\n$/);
  });

  test('succeeds if a retry does, and prints one JSON document', async () => {
    const { command, first, task, run, clock } = await backupUnderWay(' --json');
    first.fail();
    await command.says('waiting for retry 1 of 3');
    clock.advance(10 * MINUTE);
    (await run(task, 2)).succeed();

    const { exit, stdout } = await command.result;
    expect(exit).toBe(0);
    expect(JSON.parse(stdout)).toMatchObject({
      task: 'backup/once',
      type: 'backup',
      id: task.id,
      run: { status: 'DONE' },
    });
  });

  test('names the task that it waits for', async () => {
    const { add, run, start, taskNamed } = await scriptedCluster();
    const restore = await run(await add({ type: 'restore', name: 'data' }), 1);
    const command = start('backup -L s3:b --name once --wait');
    await command.says('backup/once: waiting for restore/data to finish\n');
    restore.succeed();
    (await run(await taskNamed('once'), 1)).succeed();
    expect((await command.result).exit).toBe(0);
  });

  test('carries on across a closed window', async () => {
    const { command, task, run, clock } = await backupUnderWay(' --window 9:00,11:00');
    clock.advance(HOUR);
    await command.says('waiting for its window to open again at 03 Mar 26 09:00:00 UTC');
    clock.advance(22 * HOUR);
    (await run(task, 2)).succeed();
    expect((await command.result).exit).toBe(0);
  });

  test('carries on across a restart of the server', async () => {
    const { command, task, run, server } = await backupUnderWay();
    await command.says('running');
    server.config = { http: `127.0.0.1:${server.addresses.http!.port}` };
    await server.stop();
    await command.says('waiting for the server to answer again');
    await server.start();
    (await run(task, 2)).succeed();
    expect((await command.result).exit).toBe(0);
  });

  test('fails if the task is stopped or deleted', async () => {
    const stopped = await backupUnderWay();
    expect(await stopped.sctool('stop backup/once --wait')).toMatchObject({ exit: 0 });
    expect(await stopped.command.result).toMatchObject({
      exit: 1,
      stderr: expect.stringContaining('ended with STOPPED: task was stopped'),
    });

    const deleted = await backupUnderWay();
    deleted.first.fail();
    await deleted.command.says('waiting for retry');
    await deleted.server.ok('DELETE', deleted.task.path);
    expect(await deleted.command.result).toMatchObject({
      exit: 1,
      stderr: expect.stringContaining('backup/once was deleted'),
    });
  });

  test('fails if a stop cancels the retry, rather than wait for the next scheduled run', async () => {
    const { add, run, start, sctool } = await scriptedCluster();
    const task = await add({ schedule: { cron: '@daily', num_retries: 3 } });
    const command = start('start backup --wait');
    (await run(task, 1)).fail();
    await command.says('waiting for retry');
    await sctool('stop backup');
    expect((await command.result).exit).toBe(1);
  });

  test('leaves the task running on Ctrl-C, and says how to stop it', async () => {
    const { command, task } = await backupUnderWay();
    await command.says('running');
    command.child.kill('SIGINT');
    expect(await command.result).toMatchObject({
      exit: 130,
      stderr: expect.stringContaining('sctool stop -c prod backup/once'),
    });
    await task.reaches({ status: 'RUNNING' });
  });

  test('is refused for a task that would never run', async () => {
    const { sctool, server } = await scriptedCluster();
    expect(await sctool('backup -L s3:b --enabled=false --wait')).toMatchObject({ exit: 1 });
    expect(await server.get('/cluster/prod/tasks?all=true&type=backup')).toBeNull();
  });

  test('follows a suspend task, which has no progress', async () => {
    const { sctool, server } = await scriptedCluster();
    expect(await sctool('suspend --duration 1h --wait')).toMatchObject({ exit: 0 });
    expect(await server.get('/cluster/prod/suspended')).toBe(true);
  });

  test("on start, does not take an earlier run's outcome for its own", async () => {
    const { add, run, start, clock } = await scriptedCluster();
    const task = await add({ name: 'once', schedule: { window: ['9:00', '11:00'] } });
    (await run(task, 1)).succeed();
    await task.reaches({ status: 'DONE' });
    clock.advance(2 * HOUR);

    const command = start('start backup/once --wait');
    await command.says('waiting to start at 03 Mar 26 09:00:00 UTC');
    clock.advance(21 * HOUR);
    (await run(task, 2)).fail();
    expect((await command.result).exit).toBe(1);
  });

  test('on stop, returns only when the run has ended', async () => {
    const { add, run, start } = await scriptedCluster();
    const task = await add({ properties: { slow_to_stop: true } });
    const running = await run(task, 1);
    const command = start('stop backup --wait', {
      env: { SCYLLA_MANAGER_CLUSTER: 'prod', SCTOOL_DUMP_HTTP: 'true' },
    });
    await eventually(() =>
      expect(command.output.stderr.split('"STOPPING"').length).toBeGreaterThan(2),
    );
    running.fail();
    expect((await command.result).exit).toBe(0);
  });
});

describe('progress --follow', () => {
  test('ends with the report and the outcome', async () => {
    const { add, run, start } = await scriptedCluster();
    const running = await run(await add({ name: 'once' }), 1);
    running.trackProgress(() => backupProgress(62));
    const command = start('progress backup/once --follow');
    await command.says('62%');
    running.fail();

    const { exit, stdout } = await command.result;
    expect(exit).toBe(1);
    expect(stdout).toContain('Status:\t\tERROR (uploading data)\nCause:\t\tthe disk is full\n');
  });

  function followed(answerForRun: (run: string) => Answer, task = taskReply()) {
    return standInServer(({ path }) => {
      if (path.endsWith('/tasks')) return { json: [task] };
      return path.endsWith(TASK_ID) ? { json: task } : answerForRun(path.split('/').at(-1)!);
    });
  }
  const FOLLOW = `progress -c prod backup/${TASK_ID} --follow`;

  test('reports the run that it watched, though the next one has begun', async () => {
    const latest = ['run-1'];
    const server = await followed((run) => ({
      json: {
        run:
          run === 'latest'
            ? runReply({ id: latest.pop() ?? 'run-2', status: 'RUNNING' })
            : runReply({ id: run }),
      },
    }));
    expect(await server.sctool(FOLLOW)).toMatchObject({
      exit: 0,
      stdout: expect.stringContaining('Run:\t\trun-1'),
    });
  });

  test('reports the last failure, though the retry ended between two requests', async () => {
    const last = runReply({ id: 'run-2', status: 'ERROR', cause: 'the second cause' });
    const earlier = [runReply({ status: 'ERROR', end_time: '2026-03-07T02:01:00Z' })];
    const server = await followed(
      () => ({ json: { run: earlier.pop() ?? last } }),
      taskReply({ status: 'ERROR', last_error: last.end_time }, { num_retries: 1 }),
    );
    expect((await server.sctool(FOLLOW)).stderr).toContain('ended with ERROR: the second cause');
  });

  test('gives up on a task that nothing will start', async () => {
    const server = await followed(() => ({ json: { run: runReply({ status: 'NEW' }) } }));
    expect(await server.sctool(FOLLOW, { preload: FAST_CLOCK })).toMatchObject({
      exit: 1,
      stderr: 'Error: backup/nightly is NEW and is not scheduled to run\n\n',
    });
  });

  test('says that the outcome is unknown if the server stays away', async () => {
    const server = await followed(() => ({ hangUp: true }));
    expect(await server.sctool(FOLLOW, { preload: FAST_CLOCK })).toMatchObject({
      exit: 1,
      stderr: expect.stringContaining(
        "Error: the task's outcome is unknown: cannot reach the server",
      ),
    });
  });
});
