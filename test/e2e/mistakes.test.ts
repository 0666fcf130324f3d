import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { afterEach, beforeAll, expect, onTestFinished, test } from 'vitest';
import { useDeployment } from '../support/deployment.ts';

const deployment = useDeployment({ nodes: 2 });
const ROWS = { a: '1', b: '2' };
const UNKNOWN_TAG = 'sm_20200101000000UTC';
let tag: string;
let filesBefore: string[];
let schemaBefore: unknown;

async function filesOfNodesAndBuckets() {
  const roots = [deployment.storageDir, ...deployment.nodes.flatMap(({ dataDirs }) => dataDirs)];
  const entries = await Promise.all(
    roots.map((root) => readdir(root, { recursive: true, withFileTypes: true })),
  );
  return entries
    .flat()
    .filter((entry) => entry.isFile() || entry.parentPath === deployment.storageDir)
    .map((entry) => join(entry.parentPath, entry.name))
    .sort();
}

beforeAll(async () => {
  // With a second replica, a backup would leave an unreachable node out and succeed.
  deployment.sim.createTable('shop.users', { replication: 1 });
  deployment.sim.createTable('shop.orders', { replication: 2, tablets: true });
  deployment.sim.write('shop.orders', ROWS);
  tag = (await deployment.runTask('backup', { location: [deployment.location] })).progress
    .snapshot_tag;
  filesBefore = await filesOfNodesAndBuckets();
  schemaBefore = deployment.sim.describeSchema();
});

afterEach(async () => {
  deployment.sim.assertClean();
  expect(await filesOfNodesAndBuckets()).toEqual(filesBefore);
  expect(deployment.sim.describeSchema()).toEqual(schemaBefore);
});

/** Commands are given as typed, with the default retries: a mistake must not wait for those. */
async function expectOneClearLine(commandLine: string, ...mentions: (string | RegExp)[]) {
  const args = commandLine.replace('LOCATION', deployment.location).replace('TAG', tag).split(' ');
  const { code, stdout, stderr } = await deployment.sctool(...args);
  expect(code, stdout + stderr).toBe(1);
  // As in ScyllaDB Manager, an error from the server is followed by its key to the log.
  expect(stderr.trim()).toMatch(/^Error: .{10,400}(\nTrace ID: \S+ \(grep .*\))?$/);
  for (const mention of mentions) expect(stderr).toMatch(mention);
}

test.each([
  'backup -L localstorage:bakcups --wait',
  'backup list -L localstorage:bakcups',
  'restore -L localstorage:bakcups -T TAG --restore-tables --wait',
])('a missing bucket is named, and not created: %s', (line) =>
  expectOneClearLine(line, 'bakcups', /does not exist/),
);

test.each([
  'backup -L LOCATION -K shpo --wait',
  'restore -L LOCATION -T TAG --restore-tables -K shpo --wait',
  'restore -L LOCATION -T TAG --restore-schema -K shpo --wait',
  'restore -L LOCATION -T latest --restore-tables -K shpo --wait',
  'restore -L LOCATION -T latest --restore-tables -K shpo* --wait',
  'restore -L LOCATION -T TAG --restore-schema -K shop --rename shpo=copy --wait',
  'repair -K shpo --wait',
])('an unknown keyspace is named: %s', (line) =>
  expectOneClearLine(line, 'shpo', /nearest name is shop\b/),
);

test.each([
  'backup -L LOCATION -K !shop',
  'restore -L LOCATION -T TAG --restore-tables -K !shop',
  'repair -K !shop',
])('exclusions alone are explained: %s', (line) =>
  expectOneClearLine(line, "--keyspace '*,!shop'"),
);

test('a suggested command has the -c that was typed', () =>
  expectOneClearLine(
    `restore -c test -L LOCATION -T ${UNKNOWN_TAG} --restore-tables`,
    '"sctool backup list -c test"',
  ));

test.each([
  'backup -L LOCATION --dry-run',
  'backup list -L LOCATION',
  'backup files -L LOCATION -T TAG',
  'restore -L LOCATION -T TAG --restore-tables --dry-run',
  'restore -L LOCATION -T TAG --restore-schema --rename shop=copy --dry-run',
  'repair --dry-run',
  'repair status',
])('a pattern that does nothing gets a warning: %s', async (line) => {
  const args = line.replace('LOCATION', deployment.location).replace('TAG', tag).split(' ');
  const [slip, empty, right] = await Promise.all(
    ['*,!shop.order,shpo*', '', '*,!shop.orders'].map((patterns) =>
      deployment.sctool(...args, '-K', patterns),
    ),
  );
  expect([slip!.code, empty!.code], slip!.stderr + empty!.stderr).toEqual([0, 0]);
  expect(slip!.stderr).toMatch(/!shop.order matches no table; the nearest name is shop.orders/);
  expect(slip!.stderr).toMatch(/shpo\* matches no table; the nearest name is shop\b/);
  expect(empty!.stderr).toContain('--keyspace is empty, which selects every table');
  expect(right!.stderr).not.toContain('--keyspace');
});

test.each([
  `restore -L LOCATION -T ${UNKNOWN_TAG} --restore-tables --wait`,
  `restore -L LOCATION -T ${UNKNOWN_TAG} --restore-schema --wait`,
  `backup delete -L LOCATION -T ${UNKNOWN_TAG}`,
])('an unknown tag is named: %s', (line) => expectOneClearLine(line, UNKNOWN_TAG));

test('a wrong token is refused when a cluster is added', async () => {
  const { address } = deployment.nodes[0]!;
  await expectOneClearLine(
    `cluster add --name other --host ${address} --auth-token wrong`,
    address,
    /token/,
  );
  expect(await deployment.apiOk('GET', '/clusters')).toHaveLength(1);
});

const TASKS = [
  'backup -L LOCATION --wait',
  'restore -L LOCATION -T TAG --restore-tables --wait',
  'repair --wait',
];

test('an agent with another token is named', async () => {
  const agent = deployment.agents[1]!;
  const restartWith = async (auth_token: string) =>
    (await agent.configure({ auth_token })).restart();
  await restartWith('another');
  onTestFinished(() => restartWith(deployment.authToken));
  for (const line of TASKS) await expectOneClearLine(line, deployment.nodes[1]!.address, /token/);
});

test('an unreachable agent is named', async () => {
  const { address } = deployment.nodes[1]!;
  await deployment.agents[1]!.kill();
  onTestFinished(() => deployment.agents[1]!.start());
  await expectOneClearLine(
    `cluster add --name other --host ${address} --auth-token x`,
    address,
    /agent/,
  );
  for (const line of TASKS) await expectOneClearLine(line, address, /agent/);
});

test('an unreachable server is named', async () => {
  await deployment.server.kill();
  for (const line of ['status', TASKS[0]!])
    await expectOneClearLine(line, new URL(deployment.apiUrl).host);
});
