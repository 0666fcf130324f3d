import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { directoryWith, runSctool } from './support/run-sctool.ts';
import { scriptedCluster } from './support/scripted-cluster.ts';
import { standInServer } from './support/stand-in-server.ts';

const TASKS = `
backups:
  - name: nightly
    location: [s3:backups/prod]
    cron: 0 2 * * *
    timezone: Europe/Warsaw
    window: ['23:00', '06:00']
    retention: 7
    rateLimit: [50]
    retryWait: 90s
    labels: { team: db }
repairs:
  - name: weekly
    interval: 168h
    startDate: now+1h
    keyspace: ['*', '!tmp']
    intensity: '0.5'
    failFast: false
    smallTableThreshold: 1GiB
`;

async function cluster() {
  const world = await scriptedCluster();
  const apply = (content: string | Buffer, flags = '') =>
    world.sctool(`apply -f tasks.yaml${flags}`, { cwd: directoryWith({ 'tasks.yaml': content }) });
  const tasks = async () =>
    (await world.server.get('/cluster/prod/tasks?all=true')).filter(
      ({ type }) => type !== 'healthcheck',
    );
  return { ...world, apply, tasks };
}

describe('sctool apply', () => {
  test('sets tiers, which export carries', async () => {
    const { apply, tasks, sctool } = await cluster();
    const file = TASKS.replace('retention: 7', 'keepHourly: 168\n    keepMonthly: 12');
    expect(await apply(file)).toMatchObject({ exit: 0 });
    const properties = { keep_hourly: 168, keep_monthly: 12 };
    expect((await tasks()).find(({ type }) => type === 'backup')).toMatchObject({ properties });
    const cwd = directoryWith({});
    await sctool('export -f state.json', { cwd });
    expect(readFileSync(join(cwd, 'state.json'), 'utf8')).toMatch(/"keep_hourly": ?168/);
  });

  test('creates the tasks, and changes nothing the second time', async () => {
    const { apply, tasks } = await cluster();
    const first = await apply(TASKS);
    expect(first).toMatchObject({ exit: 0, stderr: '' });
    expect(first.stdout).toMatch(
      /^\+ backup\/nightly\n {4}\+ location: 's3:backups\/prod'\n.*\n2 new, 0 changed, 0 removed.\n$/s,
    );
    const created = await tasks();
    expect(created).toMatchObject([
      {
        name: 'nightly',
        labels: { team: 'db' },
        schedule: { timezone: 'Europe/Warsaw', retry_wait: '1m30s', window: ['23:00', '6:00'] },
        properties: { location: ['s3:backups/prod'], retention: 7, rate_limit: ['50'] },
      },
      {
        name: 'weekly',
        schedule: { interval: '7d', num_retries: 3 },
        properties: { keyspace: ['*', '!tmp'], intensity: 0.5, small_table_threshold: 2 ** 30 },
      },
    ]);

    const savedOnWindows = Buffer.from(`\uFEFF${TASKS.replaceAll('\n', '\r\n')}`, 'utf16le');
    expect(await apply(savedOnWindows)).toEqual({ exit: 0, stdout: 'No changes.\n', stderr: '' });
    expect(await tasks()).toEqual(created);
  });

  test('prints the difference, and with --dry-run does no more', async () => {
    const { apply, tasks } = await cluster();
    await apply(TASKS);
    const before = await tasks();
    const edited = TASKS.replace('retention: 7', 'retention: 14')
      .replace('rateLimit: [50]', 'dc: dc1')
      .replace(/ +labels.*\n/, '');
    const difference = `~ backup/nightly
    + dc: 'dc1'
    ~ retention: 7 -> 14
    - rate-limit: '50'
    - label team: db

0 new, 1 changed, 0 removed.
`;
    expect((await apply(edited, ' --dry-run')).stdout).toBe(difference);
    expect(await tasks()).toEqual(before);

    expect((await apply(edited)).stdout).toBe(difference);
    const [nightly] = await tasks();
    expect(nightly.id).toBe(before[0].id);
    expect(nightly.properties).toEqual({
      location: ['s3:backups/prod'],
      retention: 14,
      dc: ['dc1'],
    });
    expect((await apply(edited, ' --json')).stdout).toBe('[]\n');
  });

  test('prunes only when asked, and only what it made', async () => {
    const { apply, tasks, add } = await cluster();
    await add({ name: 'by-hand', schedule: { cron: '@daily' } });
    await add({ name: 'nightly', schedule: { cron: '@daily' }, labels: { owner: 'operator' } });
    await apply(TASKS);
    expect((await apply('backups: []')).stdout).toBe('No changes.\n');

    expect((await apply('backups: []', ' --prune')).stdout).toBe(
      '- repair/weekly\n\n0 new, 0 changed, 1 removed.\n',
    );
    const left = Object.fromEntries((await tasks()).map(({ name, labels }) => [name, labels]));
    expect(left).toEqual({ 'by-hand': null, nightly: { owner: 'operator', team: 'db' } });
  });

  test('keeps the rhythm of an interval whose start date has passed', async () => {
    const { apply, tasks } = await cluster();
    const file = 'repairs: [{ name: old, interval: 7d, startDate: "2020-01-01T03:00:00Z" }]';
    expect(await apply(file)).toMatchObject({ exit: 0, stderr: '' });
    expect(await tasks()).toMatchObject([
      { status: 'NEW', next_activation: '2026-03-04T03:00:00Z' },
    ]);
    expect((await apply(file)).stdout).toBe('No changes.\n');
  });

  test('changes nothing if a suspension would refuse a new task', async () => {
    const { apply, tasks, server } = await cluster();
    await server.ok('PUT', '/cluster/prod/suspended?allow_task_type=backup', true);
    expect(await apply(TASKS)).toMatchObject({
      exit: 1,
      stderr: expect.stringContaining(
        'repair/weekly: cannot be added while the cluster is suspended',
      ),
    });
    expect(await tasks()).toEqual([]);
  });

  test('changes nothing if the server refuses any entry', async () => {
    const server = await standInServer(({ path }) =>
      path.endsWith('/repair/target')
        ? { status: 400, json: { message: 'no such keyspace' } }
        : { json: path.endsWith('/tasks') ? null : {} },
    );
    const result = await server.sctool('apply -c prod -f tasks.yaml', {
      cwd: directoryWith({ 'tasks.yaml': TASKS }),
    });
    expect(result).toEqual({
      exit: 1,
      stdout: '',
      stderr: 'Error: repair/weekly: no such keyspace\n\n',
    });
    expect(server.requests.map(({ method }) => method)).toEqual(['GET', 'GET', 'GET']);
  });

  test.each([
    ['', 'tasks.yaml:1: expected the lists backups or repairs'],
    ['backups:\n', 'tasks.yaml:1: backups must be a list; [] is an empty one'],
    ['\nbackup: []', 'tasks.yaml:2: unknown key "backup", did you mean "backups"?'],
    [
      'backups:\n- name: a\n  ratelimt: 5',
      'tasks.yaml:3: unknown key "ratelimt", did you mean "rateLimit"?',
    ],
    ['backups:\n- name: a\n  retention: many', 'tasks.yaml:3: retention: use a whole number'],
    ['backups:\n- name: a\n  retention: [1]', 'tasks.yaml:3: retention: expected one value'],
    ['backups:\n- name: a\n  keyspace:', 'tasks.yaml:3: keyspace: the value is missing'],
    ['backups:\n- name: a\n- retention: 1', 'tasks.yaml:3: the entry needs a name'],
    ['backups:\n- name:\u00A0a\n  dc: b', 'tasks.yaml:2: the line holds a no-break space'],
    ['backups:\n- name: a\n- name: a', 'tasks.yaml:3: there are two backups named a'],
    [
      'repairs:\n- name: a\n  keyspace:\n  - !tmp',
      'tasks.yaml:4: Unresolved tag: !tmp; put a pattern that starts with ! in quotes',
    ],
  ])('refuses %j with its line', async (content, message) => {
    const result = await runSctool('apply -c prod -f tasks.yaml --prune', {
      cwd: directoryWith({ 'tasks.yaml': content }),
    });
    expect(result).toMatchObject({ exit: 1, stderr: expect.stringContaining(`Error: ${message}`) });
  });
});
