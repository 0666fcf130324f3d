import { existsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { backupProgress, runReply, TASK_ID, taskReply } from './support/replies.ts';
import { startSctool } from './support/run-sctool.ts';
import { scriptedCluster } from './support/scripted-cluster.ts';
import { serverWith, standInServer } from './support/stand-in-server.ts';

async function stdoutOf(line: string, replies: Record<string, unknown>, options = {}) {
  const result = await (await serverWith(replies)).sctool(line, options);
  expect(result.exit, result.stderr).toBe(0);
  return result.stdout;
}

function progressOf(type: string, report: any, options = {}) {
  const path = `GET /cluster/prod/task/${type}/${TASK_ID}`;
  const run = runReply({ type, ...report.run });
  const replies = { [path]: taskReply({ type }), [`${path}/latest`]: { ...report, run } };
  return stdoutOf(`progress -c prod ${type}/${TASK_ID}`, replies, options);
}

describe('backups', () => {
  test('the list marks each one that is not complete, and warns of unread locations', async () => {
    const snapshot = (day: number, marks = {}) => ({
      snapshot_tag: `sm_2026030${day}020000UTC`,
      nodes: 3,
      size: 2048,
      ...marks,
    });
    const item = {
      task_id: TASK_ID,
      units: [],
      snapshot_info: [
        snapshot(3),
        snapshot(2, { state: 'damaged', problems: ['a manifest is lost'] }),
        snapshot(1, { down_nodes: ['10.0.0.3'] }),
      ],
      unfinished: [snapshot(4, { state: 'unfinished', size: 0 })],
      unknown_task: true,
      warnings: ['s3:eu cannot be read'],
    };
    const server = await serverWith({ 'GET /cluster/prod/backups': [item] });
    expect(await server.sctool('backup list -c prod')).toEqual({
      exit: 0,
      stderr: 'WARNING! s3:eu cannot be read\n',
      stdout: `backup/${TASK_ID}
Snapshots:
  - sm_20260303020000UTC (2KiB, 3 nodes)
  - sm_20260302020000UTC (2KiB, 3 nodes) [DAMAGED: a manifest is lost]
  - sm_20260301020000UTC (2KiB, 3 nodes) [NODES DOWN: 10.0.0.3]
Unfinished:
  - sm_20260304020000UTC (n/a, 3 nodes) [UNFINISHED]
The server does not know this task, so these backups never expire.

`,
    });
  });

  test('the list folds the points of a task with tiers, but no gap or mark', async () => {
    const point = (minute: number, marks = {}) => ({
      snapshot_tag: `sm_2026030714${minute}00UTC`,
      nodes: 3,
      size: 2048,
      kept_for: ['retention-days'],
      ...marks,
    });
    const snapshot_info = [
      ...[59, 58, 57, 56, 55].map((minute) => point(minute)),
      point(54, { gap_since: '2026-03-07T14:30:00Z' }),
      point(30),
      point(29, { down_nodes: ['10.0.0.3'] }),
      point(28, { kept_for: ['keep-hourly', 'keep-daily'] }),
      point(27, { kept_for: [] }),
    ];
    const listOf = (more: object, flags = '') =>
      stdoutOf(`backup list -c prod${flags}`, {
        'GET /cluster/prod/backups': [{ task_id: TASK_ID, units: [], snapshot_info, ...more }],
      });
    expect((await listOf({ tiered: true })).replace(/after 07 Mar 26 .*/, 'after then'))
      .toBe(`backup/${TASK_ID}
Snapshots:
  - sm_20260307145900UTC (2KiB, 3 nodes) [KEPT: retention-days]
  - ... 4 more, kept by retention-days
  - sm_20260307145400UTC (2KiB, 3 nodes) [KEPT: retention-days]
  - GAP: no backup for 24m after then
  - sm_20260307143000UTC (2KiB, 3 nodes) [KEPT: retention-days]
  - sm_20260307142900UTC (2KiB, 3 nodes) [NODES DOWN: 10.0.0.3] [KEPT: retention-days]
  - sm_20260307142800UTC (2KiB, 3 nodes) [KEPT: keep-hourly, keep-daily]
  - sm_20260307142700UTC (2KiB, 3 nodes) [EXPIRED]

`);
    expect((await listOf({ tiered: true }, ' --show-all')).match(/sm_/g)).toHaveLength(10);
    expect(await listOf({})).not.toMatch(/KEPT|EXPIRED|GAP|more/);
    expect(await listOf({ safety: true })).toContain(`safety backups of restore/${TASK_ID}`);
  });

  test('a validation names the bad files and the backups that they break', async () => {
    const bad_files = Array.from({ length: 22 }, (_, n) => ({
      path: `${n}.db`,
      problem: 'is cut short',
      snapshots: ['sm_1', 'sm_2'],
    }));
    const node = {
      host: 'a',
      location: 's3:b',
      scanned_files: 30,
      damaged_files: 22,
      read_bytes: 1024,
      bytes_to_read: 2048,
      bad_files,
    };
    const report = await progressOf('validate_backup', { progress: [node] });
    expect(report).toContain('Damaged files:\t22\n');
    expect(report).toContain(
      'Data read:\t1KiB of 2KiB\nBad files:\n  - s3:b/0.db is cut short (breaks sm_1, sm_2)\n',
    );
    expect(report).toMatch(/19\.db .*\n {2}and 2 more; see --details\n$/);
  });

  const filesReply = (files: string[]) => ({
    'GET /cluster/prod/backups/files': [
      {
        location: 'dc1:s3:bucket/team',
        schema: '',
        files: [{ keyspace: 'ks', table: 't', path: 'backup/t', files }],
      },
    ],
  });

  test('files are listed under their prefix, and an older version gets its name back', async () => {
    const replies = filesReply(['a-Data.db', 'b-Data.db.sm_20260308020000UTC']);
    expect(await stdoutOf('backup files -c prod -T tag -d ;', replies)).toBe(
      's3://bucket/team/backup/t/a-Data.db ; ks/t\ns3://bucket/team/backup/t/b-Data.db.sm_20260308020000UTC ; ks/t/b-Data.db\n',
    );
  });

  test('a long listing reaches a pipe whole, and a pipe that closes early is no failure', async () => {
    const server = await serverWith(
      filesReply(Array.from({ length: 200_000 }, (_, n) => `${n}.db`)),
    );
    const line = 'backup files -c prod -T tag';
    expect((await server.sctool(line)).stdout.split('\n')).toHaveLength(200_001);

    const { child, result } = startSctool(line.split(' '), { apiUrl: server.apiUrl });
    child.stdout.once('data', () => child.stdout.destroy());
    expect(await result).toMatchObject({ exit: 0, stderr: '' });
  });
});

describe('outstanding changes', () => {
  const outstanding_changes = [
    { description: 'tombstone_gc of shop.orders is off', task: 'restore/data' },
  ];
  const listed = 'Outstanding changes:\n  - tombstone_gc of shop.orders is off (restore/data)\n';

  test('show in progress, after the notices, also for a run without progress', async () => {
    const run = { status: 'STOPPED', notices: ['roles are not restored'] };
    expect(await progressOf('restore', { run, progress: null, outstanding_changes })).toContain(
      `Duration:\t4m10s\n\nNotices:\n  - roles are not restored\n${listed}`,
    );
  });

  test('show in status, even when no node answers', async () => {
    const server = await serverWith({
      'GET /cluster/prod/suspended/details': { outstanding_changes },
    });
    expect(await server.sctool('status -c prod')).toMatchObject({ exit: 1, stdout: listed });
  });
});

describe('repairs', () => {
  test('status shows each table against its deadline', async () => {
    const row = (table: string, fields: object) => ({
      keyspace: 'shop',
      table,
      last_repair: '2026-03-01T00:00:00Z',
      gc_grace_seconds: 864000,
      tombstone_gc: 'timeout',
      ...fields,
    });
    const tables = [
      row('orders', { seconds_left: 93_784, state: 'near' }),
      row('carts', { seconds_left: -7200, state: 'overdue' }),
      row('events', {
        seconds_left: null,
        last_repair: null,
        tombstone_gc: 'repair',
        state: 'no_deadline',
      }),
    ];
    expect(
      await stdoutOf('repair status -c prod', { 'GET /cluster/prod/repairs/status': { tables } }),
    ).toContain(`
| shop     | orders | 01 Mar 26 00:00:00 UTC | 10d                 | 1d2h3m     | near        |
| shop     | carts  | 01 Mar 26 00:00:00 UTC | 10d                 | 2h overdue | overdue     |
| shop     | events | never                  | tombstone_gc repair | -          | no deadline |
`);
  });

  test('progress shows a fractional intensity', async () => {
    const progress = {
      success_percentage: -1,
      intensity: 0.5,
      max_intensity: 8,
      parallel: 2,
      max_parallel: 2,
    };
    expect(await progressOf('repair', { progress })).toContain(
      'Progress:\t-\nIntensity:\t0.5/8\nParallel:\t2/2 (max)\n',
    );
  });

  test('a dry run says what is left out, when it would run, and what is unwise', async () => {
    const target = {
      left_out: [{ keyspace: 'a', table: 'b', reason: 'it has one replica' }],
      next_activations: ['2026-03-07T00:00:00Z', '2026-03-08T00:00:00Z'],
      warnings: ['too rare for a.c'],
    };
    const server = await serverWith({ 'GET /cluster/prod/tasks/repair/target': target });
    expect(
      await server.sctool(['repair', '-c', 'prod', '--dry-run', '--cron', '0 0 8 * SAT']),
    ).toEqual({
      exit: 0,
      stderr: 'NOTICE: dry run mode, repair is not scheduled\n\nWARNING! too rare for a.c\n',
      stdout: `Cron:\t0 0 8 * SAT (At 12:00 AM, on day 8 of the month, or on Saturday)
Tz:\tUTC
Next runs:
  - 07 Mar 26 00:00:00 UTC
  - 08 Mar 26 00:00:00 UTC

Left out:
  - a.b: it has one replica

`,
    });
  });
});

describe('against the real server', () => {
  test('info explains the cron and gives the next three runs; warnings are passed on', async () => {
    const { sctool, add } = await scriptedCluster();
    await add({
      name: 'nightly',
      schedule: { cron: '0 2 * * *', timezone: 'Europe/Warsaw' },
      properties: { warn: ['needs --username, żółw'] },
    });
    expect((await sctool('info backup/nightly')).stdout).toContain(`Cron:\t0 2 * * * (At 02:00 AM)
Tz:\tEurope/Warsaw
Next runs:
  - 03 Mar 26 01:00:00 UTC
  - 04 Mar 26 01:00:00 UTC
  - 05 Mar 26 01:00:00 UTC
`);
    expect((await sctool('backup update --retention 1')).stderr).toBe(
      'WARNING! needs --username, żółw\n',
    );
  });

  test('--json gives one document, and never an agent token', async () => {
    const { sctool, add } = await scriptedCluster();
    const { id } = await add({ name: 'nightly', schedule: { cron: '@daily' } });
    const json = async (line: string) => JSON.parse((await sctool(`${line} --json`)).stdout);
    expect(await json('tasks -t backup')).toMatchObject([{ id, status: 'NEW' }]);
    expect(await json('info backup')).toMatchObject({ task: { id }, runs: [] });
    expect(await json('progress backup')).toMatchObject({ run: { status: 'NEW' } });
    expect(await json('backup update --dry-run')).toMatchObject({
      next_activations: { length: 3 },
    });
    expect(await json('start backup')).toEqual({ task: 'backup/nightly', type: 'backup', id });
    expect(Object.keys(await json('version'))).toEqual(['client', 'server']);
    const [cluster] = await json('cluster list');
    expect(cluster.name).toBe('prod');
    expect(cluster).not.toHaveProperty('auth_token');
  });
});

test('one cluster that fails does not hide the others, but fails the command', async () => {
  const server = await serverWith({
    'GET /clusters': [
      { id: '1', name: 'gone' },
      { id: '2', name: 'prod' },
    ],
    'GET /cluster/2/suspended/details': {},
    'GET /cluster/2/status': [{ host: '10.0.0.1' }],
  });
  const { exit, stdout, stderr } = await server.sctool('status --json');
  expect({ exit, stderr }).toEqual({
    exit: 1,
    stderr: 'Error: no route for /cluster/1/suspended/details\n\n',
  });
  expect(JSON.parse(stdout)).toEqual([
    { cluster: 'prod', suspended: false, outstanding_changes: [], nodes: [{ host: '10.0.0.1' }] },
  ]);
});

test("each node's part of a cause has a line of its own", async () => {
  const run = {
    status: 'ERROR',
    cause: 'upload: 10.0.0.1: at 02:04:10: no room; fd00::2: timeout',
  };
  expect(await progressOf('backup', { run, progress: backupProgress(1) })).toContain(
    'Cause:\t\tupload:\n 10.0.0.1: at 02:04:10: no room;\n fd00::2: timeout\n',
  );
});

test.skipIf(!existsSync('/usr/share/zoneinfo/Europe/Warsaw')).each([
  ['Europe/Warsaw', '07 Mar 26 03:00:00 CET', '07 Jul 26 04:00:00 CEST'],
  ['Australia/Lord_Howe', '07 Mar 26 13:00:00 +11', '07 Jul 26 12:30:00 +1030'],
  ['Europe/Dublin', '07 Mar 26 02:00:00 GMT', '07 Jul 26 03:00:00 IST'],
])('times are local in %s', async (TZ, start, end) => {
  const report = { run: { end_time: '2026-07-07T02:00:00Z' } };
  expect(await progressOf('backup', report, { env: { TZ } })).toContain(
    `Start time:\t${start}\nEnd time:\t${end}\n`,
  );
});

test('control characters from the server are spelt out, in tables, JSON and errors', async () => {
  const name = 'a\u001b[2J\u009b\r\u202e\nb';
  const server = await standInServer(({ path }) =>
    path === '/clusters' ? { json: [{ id: '1', name }] } : { status: 500, json: { message: name } },
  );
  const spelt = String.raw`a\u001b[2J\u009b\u000d\u202e`;
  const table = (await server.sctool('cluster list')).stdout;
  expect(table).toContain(`| ${spelt} b |`);
  expect(
    new Set(
      table
        .trimEnd()
        .split('\n')
        .map((line) => line.length),
    ).size,
  ).toBe(1);
  const json = (await server.sctool('cluster list --json')).stdout;
  expect(json).toMatch(/^[ -~\n]+$/);
  expect(JSON.parse(json)[0].name).toBe(name);
  expect((await server.sctool('version')).stderr).toBe(`Error: ${spelt}\nb\n\n`);
});
