import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { MINUTE } from '../../../../common/time/duration.ts';
import { recording, type Exchange } from '../../../cli/support/recording.ts';
import { startDeployment, waitUntil } from '../../../support/deployment.ts';
import { hasSharedData, sharedData } from '../../../support/shared-data.ts';
import { send } from '../../../support/test-server.ts';
import { shapeDifferences } from './reply-shape.ts';

/** Where we differ on purpose: the line of the recording, and what the comparison finds there. */
const DIFFERENCES: { why: string; lines: number[]; found: RegExp }[] = [
  {
    why: 'a backup that lacks a CQL login is refused when it is created, not when it runs',
    lines: [10, 11, 12],
    found: /CQL needs a login|undefined items, not 1|status 404, not 200/,
  },
  {
    why: 'secrets are not sent back',
    lines: [13, 14],
    found: /\.(username|password|alternator_\w+) is missing/,
  },
  {
    why: "a user's mistake is a 4xx",
    lines: [26, 27, 28, 30, 37, 40, 106, 107, 108],
    found: /status 40[04], not 500/,
  },
  {
    why: 'quirk: a validation that never ran has a progress that its own sctool cannot read',
    lines: [71],
    found: /\.progress is array, not object/,
  },
  {
    why: 'a task that conflicts with a running one waits, and does not fail',
    lines: [88, 98, 99],
    found: /\.(last_error|next_activation) is null|history.*: 2 items, not 1/,
  },
  {
    why: 'a schema restore loads no table, so it lists no tables or hosts',
    lines: [111],
    found: /\.progress\.(keyspaces|hosts)\[\] is missing/,
  },
  {
    why: 'a run that only purges names no backup of its own',
    lines: [132],
    found: /\.progress\.dcs is missing/,
  },
];

/** The recording did not wait for tasks after these lines, since the next ones show them running. */
const LEFT_RUNNING = [52, 53, 54, 84, 85, 86, 87, 88, 89];

async function startRecordedClusters() {
  const racks = ['rack1', 'rack2', 'rack3'].map((rack) => ({ rack }));
  const credentials = { username: 'manager', password: 'example-password' };
  const prod = await startDeployment({
    name: 'prod',
    register: false,
    release: '2025.3',
    scylla: { nodes: racks, tokensPerNode: 4, tabletsPerTable: 4, credentials },
    agentConfig: { auth_token: 'example-token-prod' },
    serverConfig: { repair: { graceful_stop_timeout: '100ms', retry_wait: '10ms' } },
  });
  const staging = await prod.addCluster({
    name: 'staging',
    register: false,
    release: '2025.4',
    datacenters: { dc1: 2, dc2: 2 },
    scylla: { tokensPerNode: 4, tabletsPerTable: 4, shards: 4 },
    agentConfig: { auth_token: 'example-token-staging' },
  });
  for (const bucket of ['staging-dc1', 'staging-dc2']) mkdirSync(join(prod.storageDir, bucket));

  const rows = Object.fromEntries(Array.from({ length: 30 }, (_, key) => [`key${key}`, 'value']));
  const tables = [
    [
      prod,
      ['shop.orders', 'shop.customers', 'shop.carts'],
      { replication: { dc1: 2 }, tablets: false },
    ],
    [prod, ['metrics.samples', 'metrics.rollups'], { replication: { dc1: 2 }, tablets: true }],
    [
      staging,
      ['inventory.items', 'inventory.depots'],
      { replication: { dc1: 2, dc2: 2 }, tablets: false },
    ],
  ] as const;
  for (const [{ sim }, names, options] of tables) {
    for (const name of names) sim.createTable(name, options);
    for (const name of names.slice(0, -1)) sim.write(name, rows);
    sim.flush();
  }
  prod.sim.execute(`
    CREATE MATERIALIZED VIEW shop.orders_by_customer AS SELECT * FROM shop.orders
      WHERE value IS NOT NULL AND key IS NOT NULL PRIMARY KEY (value, key);
    CREATE INDEX customers_email_idx ON shop.customers (value)`);
  return { prod, staging };
}

type Clusters = Awaited<ReturnType<typeof startRecordedClusters>>;

/** What the notes of the recording say was done before a line. */
function stageDirections({ prod, staging }: Clusters): Record<number, () => unknown> {
  const { sim } = prod;
  const bucket = join(prod.storageDir, 'backups');
  const aside = join(prod.storageDir, 'aside');
  let dataFile = '';
  let heldRepairs: { reached(): Promise<unknown>; release(): void };
  return {
    22: () => sim.stopNode(sim.node(2)),
    25: async () => {
      await sim.startNode(sim.node(2));
      for (const cluster of [prod, staging]) {
        for (const { id } of await cluster.apiOk('GET', 'tasks?type=healthcheck')) {
          await cluster.apiOk('PUT', `task/healthcheck/${id}/start`);
        }
      }
    },
    52: () =>
      sim.nodes.forEach((node) => sim.placeSSTable('shop.orders', node, randomBytes(14 * 2 ** 20))),
    53: async () => {
      const [{ id }] = await prod.apiOk('GET', 'tasks?status=RUNNING&type=backup');
      await prod.waitFor(`backup/${id}`, ({ progress }) => progress?.uploaded > 2 ** 20);
    },
    74: () => {
      const files = readdirSync(bucket, { recursive: true, encoding: 'utf8' });
      dataFile = join(
        bucket,
        files.find((path) => /\/customers\/.*Data\.db$/.test(path))!,
      );
      renameSync(dataFile, aside);
      writeFileSync(join(dirname(dataFile), 'me-999-big-Data.db'), Buffer.alloc(2048));
    },
    76: () => renameSync(aside, dataFile),
    84: () => void (heldRepairs = sim.repairs.hold('shop.orders')),
    85: () => heldRepairs.reached(),
    91: () => heldRepairs.release(),
    100: () => void staging.sim.repairs.fail('items', { times: Infinity }),
  };
}

/** Our names for the recording's addresses, IDs and tags. */
class Translation {
  readonly #ours = new Map<string, string>();

  add(recorded: unknown, ours: unknown) {
    if (typeof recorded === 'string' && typeof ours === 'string' && recorded)
      this.#ours.set(recorded, ours);
  }

  apply(text: string) {
    return text.replace(
      /127\.0\.20\.\d+|[\da-f-]{36}|sm_\d+UTC/g,
      (name) => this.#ours.get(name) ?? name,
    );
  }

  learn(recorded: any, ours: any) {
    this.add(recorded?.run?.id, ours?.run?.id);
    this.add(recorded?.progress?.snapshot_tag, ours?.progress?.snapshot_tag);
    if (!Array.isArray(recorded) || !Array.isArray(ours)) return;
    for (const item of recorded) {
      if (item.name)
        this.add(
          item.id,
          ours.find(({ type, name }) => type === item.type && name === item.name)?.id,
        );
      if (item.host_id)
        this.add(item.host_id, ours.find(({ host }) => host === this.apply(item.host))?.host_id);
    }
  }
}

/** The dates in a query, and a task's start in the future, were counted from the time of the recording. */
function withDatesFromNow(exchange: Exchange, recordedAt: string): Exchange {
  const distanceOf = (date: string) => Date.parse(date) - Date.parse(recordedAt);
  const fromNow = (date: string) => new Date(Date.now() + distanceOf(date)).toISOString();
  return {
    ...exchange,
    url: exchange.url.replace(/(?<=_date=)2[^&]+/g, (date) => fromNow(decodeURIComponent(date))),
    requestBody: exchange.requestBody.replace(/(?<=start_date\\?":\\?")2[^"\\]+/g, (date) =>
      distanceOf(date) > MINUTE ? fromNow(date) : date,
    ),
  };
}

async function replay(origin: string, exchange: Exchange, names: Translation) {
  const reply = await send(
    exchange.method,
    origin + names.apply(exchange.url),
    names.apply(exchange.requestBody),
  );
  if (reply.status !== exchange.status)
    return [`status ${reply.status}, not ${exchange.status}: ${reply.text.trim()}`];
  const [location, ourLocation] = [
    exchange.responseHeaders.Location,
    reply.headers.get('location'),
  ];
  names.add(location?.slice(-36), ourLocation?.slice(-36));
  if (location && names.apply(location) !== ourLocation) return [`Location is ${ourLocation}`];
  if (exchange.responseBody === '') return reply.text === '' ? [] : ['the body is not empty'];

  const recorded = JSON.parse(exchange.responseBody);
  names.learn(recorded, reply.json);
  const { status, cause } = reply.json?.run ?? {};
  if (recorded?.run?.status !== status)
    return [`the run is ${status}, not ${recorded.run.status}: ${cause}`];
  if (Array.isArray(recorded) && recorded.length !== reply.json?.length) {
    return [`${reply.json?.length} items, not ${recorded.length}`];
  }
  return shapeDifferences(recorded, reply.json);
}

async function tasksSettle(apiUrl: string) {
  const get = async (path: string) => (await send('GET', apiUrl + path)).json ?? [];
  await waitUntil('the tasks to end', async () => {
    const lists = await Promise.all(
      (await get('/clusters')).map(({ id }: any) => get(`/cluster/${id}/tasks`)),
    );
    return lists.flat().every(({ status }) => !['RUNNING', 'STOPPING', 'WAITING'].includes(status));
  });
}

/** `name{label,label}` of each of ScyllaDB Manager's series. */
function seriesIn(scrape: string) {
  const series = [...scrape.matchAll(/^(scylla_manager_\w+)\{(.*)\}/gm)].map(
    ([, name, labels]) =>
      `${name}{${[...labels!.matchAll(/(\w+)="/g)]
        .map(([, label]) => label!)
        .sort()
        .join()}}`,
  );
  return [...new Set(series)];
}

it.skipIf(!hasSharedData)(
  'answers the recorded requests as ScyllaDB Manager did, and has its metrics',
  { timeout: 600_000 },
  async () => {
    const clusters = await startRecordedClusters();
    const { prod, staging } = clusters;
    const directions = stageDirections(clusters);
    const names = new Translation();
    prod.nodes.forEach(({ address }, index) => names.add(`127.0.20.1${index + 1}`, address));
    staging.nodes.forEach(({ address }, index) => names.add(`127.0.20.2${index + 1}`, address));

    const findings: { line: number; text: string }[] = [];
    for (const { number: line, at, exchanges } of recording) {
      await directions[line]?.();
      for (const exchange of exchanges) {
        const current = withDatesFromNow(exchange, at);
        const problems = await replay(new URL(prod.apiUrl).origin, current, names);
        findings.push(
          ...problems.map((problem) => ({
            line,
            text: `${exchange.method} ${exchange.url}: ${problem}`,
          })),
        );
      }
      if (!LEFT_RUNNING.includes(line)) await tasksSettle(prod.apiUrl);
      if (line !== 120) continue;
      const ours = seriesIn((await send('GET', prod.sandbox.metricsUrl)).text);
      const theirs = seriesIn(readFileSync(sharedData('manager-api/metrics-server.txt'), 'utf8'));
      expect
        .soft(
          theirs.filter((series) => !ours.includes(series)),
          'missing metrics',
        )
        .toEqual([]);
    }

    const explains = (
      { lines, found }: (typeof DIFFERENCES)[number],
      { line, text }: (typeof findings)[number],
    ) => lines.includes(line) && found.test(text);
    const unexplained = findings.filter(
      (finding) => !DIFFERENCES.some((difference) => explains(difference, finding)),
    );
    expect(unexplained.map(({ line, text }) => `${line} ${text}`)).toEqual([]);
    for (const { why, lines, found } of DIFFERENCES) {
      const unneeded = lines.filter(
        (line) => !findings.some((finding) => explains({ why, lines: [line], found }, finding)),
      );
      expect(unneeded, `lines that no longer differ: ${why}`).toEqual([]);
    }
  },
);
