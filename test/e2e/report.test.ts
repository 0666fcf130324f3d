import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { systemClock } from '../../common/time/clock.ts';
import { DAY } from '../../common/time/duration.ts';
import { runProgram } from '../../sandbox/launcher/programs.ts';
import { Sandbox } from '../../sandbox/launcher/sandbox.ts';
import { waitUntil } from '../../sandbox/wait-until.ts';
import { expectRulesToMatch } from '../support/alert-rules.ts';
import { DeployedCluster } from '../support/deployment-cluster.ts';
import { eventually, TestServer, type TaskHandle } from '../support/test-server.ts';
import { startReceiver } from '../support/webhook-receiver.ts';

/** Real agents under a server in this process, whose clock the test can put forward. */
async function start() {
  const sandbox = await Sandbox.create();
  onTestFinished(() => sandbox.stop());
  const cluster = Object.assign(new DeployedCluster(), { sandbox });
  await cluster.launch({ name: 'prod', datacenters: { dc1: 1, dc2: 1 }, register: false });
  const receiver = await startReceiver();
  let aheadMs = 0;
  const clock = { ...systemClock, now: () => Date.now() + aheadMs };
  const config = {
    prometheus: '127.0.0.1:0',
    webhooks: [{ name: 'ops', url: receiver.url() }],
    healthcheck: { max_timeout: '30s' },
    agent_client: { timeout: '90s', backoff: { wait_min: '10ms', max_retries: 1 } },
  };
  const server = await new TestServer(config, () => ({ clock })).start();
  const apiUrl = () => `http://127.0.0.1:${server.addresses.http!.port}/api/v1`;
  const report = async () => (await server.get('/report?cluster=prod')).clusters[0];

  return {
    cluster,
    server,
    receiver,
    report,
    register: () => cluster.managed.register(apiUrl(), { without_repair: true }),
    sctool: (...args: string[]) => runProgram('sctool', ['report', '--api-url', apiUrl(), ...args]),
    problems: async () =>
      (await report()).problems.map((one: any) => `${one.severity} ${one.area}: ${one.message}`),
    passDays: async (days: number) => {
      await server.stop();
      aheadMs += days * DAY;
      await server.start();
    },
    stored: (pattern: RegExp) =>
      readdirSync(sandbox.storageDir, { recursive: true, encoding: 'utf8' })
        .filter((path) => pattern.test(path))
        .map((path) => join(sandbox.storageDir, path)),
  };
}

async function runNow(task: TaskHandle, status = 'DONE') {
  const [before] = await task.history();
  await task.put('start');
  const run = await waitUntil('the run to end', async () => {
    const [latest] = await task.history();
    return latest?.id !== before?.id && latest.end_time && latest;
  });
  expect(run.status, run.cause).toBe(status);
}

const like = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));

it('follows a cluster from unprotected to protected, and through each way of losing that', async () => {
  const { cluster, server, receiver, report, register, sctool, problems, passDays, stored } =
    await start();
  const { sim, location } = cluster;
  for (const table of ['shop.orders', 'logs.events']) {
    sim.createTable(table);
    sim.execute(`ALTER TABLE ${table} WITH tombstone_gc = {'mode': 'timeout'}`);
    sim.write(table, { a: '1', b: '2' });
  }
  sim.createTable('edge.cache', { replication: { dc2: 1 } });
  expect(await server.get('/report')).toMatchObject({ needs_attention: true, clusters: [] });
  await register();
  expect(await problems()).toEqual(
    like(
      /^critical backup: no backup is scheduled/,
      /^warning repair: no full repair .* logs.events, shop.orders;/,
    ),
  );

  // Scheduled, but for one datacenter and not every keyspace, and not yet run.
  const schedule = (every: string) => ({ cron: `@every ${every}`, num_retries: 0 });
  const repair = await server.addTask('prod', {
    type: 'repair',
    schedule: schedule('168h'),
    properties: { keyspace: ['shop', 'logs'], intensity: 0 },
  });
  const backup = await server.addTask('prod', {
    name: 'daily',
    schedule: schedule('24h'),
    properties: { location: [location], keyspace: ['shop', 'edge'], dc: ['dc1'] },
  });
  expect(await problems()).toEqual(
    like(
      /^warning backup: backup\/daily has no complete backup yet/,
      /^warning coverage: no scheduled backup covers edge.cache, logs.events;/,
      /^notice repair: the first scheduled repair is still to come/,
    ),
  );

  await repair.update((task) => (task.properties.keyspace = ['shop']));
  expect((await problems()).slice(2)).toEqual(
    like(
      /^warning repair: no full repair is on record for logs.events;/,
      /^notice repair: .* still to come for shop.orders$/,
    ),
  );
  await repair.update((task) => (task.properties.keyspace = ['shop', 'logs']));

  await backup.update(
    (task) => (task.properties = { location: [location], keyspace: ['shop', 'edge', 'logs'] }),
  );
  await Promise.all([runNow(backup), runNow(repair)]);
  expect(await problems()).toEqual(like(/^notice content_check: no stored data has been read/));
  const validation = await server.addTask('prod', {
    type: 'validate_backup',
    name: 'check',
    schedule: schedule('720h'),
    properties: { read_data: 100 },
  });
  await runNow(validation);
  const tag = (await server.get(`${backup.path}/latest`)).progress.snapshot_tag;
  expect((await sctool()).stdout).toMatch(/^Last drill: +none\nTables never drilled: +3$/m);
  await runNow(
    await server.addTask('prod', {
      type: 'drill',
      schedule: schedule('720h'),
      properties: { location: [location] },
    }),
  );
  const protectedNow = await sctool();
  expect(protectedNow).toMatchObject({ code: 0, stderr: '' });
  expect(protectedNow.stdout.split('\n')).toEqual(
    like(
      /^Cluster: prod \(.{36}\)$/,
      /^State: +PROTECTED$/,
      new RegExp(`^Last backup: +backup/daily: \\w+ ago, ${tag}, next due by \\d`),
      /^Last content check: +\d.*B read, no damage then$/,
      /^Last drill: +.*, 4 of 4 sampled rows found$/,
      /^ +\S+B\/s; an estimate for loading all /,
      /^Tables never drilled: none$/,
      /^Tables not backed up: none$/,
      /^Repair deadlines: +none near/,
      /^Outstanding changes: +none$/,
      /^Nodes up: +2 of 2$/,
      /^Failed tasks: +none$/,
      /^$/,
    ),
  );

  // A check that its own schedule has just started refuses a second start.
  for (const { id } of await server.get('/cluster/prod/tasks?type=healthcheck')) {
    const { status, text } = await server.request(
      'PUT',
      `/cluster/prod/task/healthcheck/${id}/start`,
    );
    if (status !== 200) expect(text).toMatch(/running/);
  }
  await eventually(async () => expectRulesToMatch((await server.monitoring()).text));

  const [, age] =
    /^scylla_manager_report_backup_age_seconds\{.*type="backup".*\} (\d+)$/m.exec(
      (await server.monitoring()).text,
    ) ?? [];
  expect(Number(age)).toBeLessThan(300);

  // A stored file rots. The next backup mends it, but cannot drop its snapshots.
  const [file] = stored(/orders.*Data\.db$/);
  writeFileSync(file!, readFileSync(file!).reverse());
  await runNow(validation, 'ERROR');
  expect(await report()).toMatchObject({
    damaged_backups: [tag],
    content_check: { damaged_files: 1 },
  });
  expect(await problems()).toEqual(
    like(
      /^critical backup: the last backup of backup\/daily, sm_\w+, is damaged: .*Data.db/,
      /^warning content_check: damaged backups/,
      /^warning tasks: validate_backup\/check failed with no retry left: broken snapshots.*check again with "sctool start validate_backup\/check -c/,
    ),
  );
  const stopFailing = sim.rest.fail(
    ({ method, node, query }) => method === 'DELETE' && sim.snapshots(node).includes(query.tag!),
    { times: Infinity },
  );
  await runNow(backup);
  await runNow(validation);
  expect(await problems()).toEqual(like(/^warning changes: changes are outstanding: .*snapshot/));
  stopFailing();
  const earlier = ['drill_passed', 'task_failed', 'task_recovered'];
  await receiver.gets(earlier);

  // Someone forgets to resume the cluster.
  await server.ok('PUT', '/cluster/prod/suspended', true);
  await passDays(8);
  const events = [...earlier, 'backup_overdue', 'repair_deadline_near'];
  const { json } = (await receiver.gets(events)).at(-1)!;
  expect(json.tables).toMatchObject([{ table: 'events' }, { table: 'orders' }]);
  await eventually(async () =>
    expect(await problems()).toEqual(
      like(
        /^critical backup: backup\/daily is overdue: its last complete backup is (8d|7d23h) old/,
        // Only the server's clock has moved.
        /^critical nodes: the server's clock says .*, but the nodes' say/,
        /^warning repair: the repair deadline is near for (logs.events|shop.orders), /,
        /^warning tasks: the cluster is suspended; "sctool resume -c \S+" lets/,
      ),
    ),
  );
  await passDays(3);
  await receiver.gets([...events, 'repair_deadline_passed']);
  const atRisk = await sctool('-c', 'prod');
  expect(atRisk.code).toBe(2);
  expect(atRisk.stdout).toMatch(
    /AT RISK.*overdue since.*2 overdue.*CRITICAL: the repair deadline has passed/s,
  );

  // The server's record of a success counts for nothing once the bucket is seen to be empty.
  for (const manifest of stored(/manifest\.json\.gz$/)) rmSync(manifest);
  await sim.stopNode(sim.node(1));
  expect(await report()).toMatchObject({
    backups: [{ state: 'damaged', snapshot_tag: null, taken_at: null }],
    nodes: { total: 2, down: [{ host: sim.node(1).address, cause: 'the node is down' }] },
  });

  rmSync(join(cluster.storageDir, 'backups'), { recursive: true });
  expect(await problems()).toContainEqual(
    expect.stringMatching(/^warning backup: cannot confirm the backups of backup\/daily/),
  );

  await Promise.all(cluster.agents.map((agent) => agent.kill()));
  const unreachable = await sctool('--json');
  expect(unreachable.code).toBe(2);
  expect(JSON.parse(unreachable.stdout).clusters[0]).toMatchObject({
    state: 'critical',
    backups: [{ state: 'overdue' }],
    nodes: null,
    repair: null,
    uncovered_tables: null,
  });
  expect(await sctool('-c', 'nameless')).toMatchObject({ code: 1, stdout: '' });
  expect(sim.violations).toEqual([]);
});
