import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, it, vi } from 'vitest';
import { sumOf } from '../../../../common/sum.ts';
import { systemClock } from '../../../../common/time/clock.ts';
import { DAY } from '../../../../common/time/duration.ts';
import { TokenSet, WHOLE_RING } from '../../../../server/tasks/repair/plan/token-set.ts';
import { eventually } from '../../../support/test-server.ts';
import { type ModelJob } from './model-cluster.ts';
import {
  CARTS,
  clusterOf,
  expectRepairedOnce,
  modelOf,
  never,
  oneRangeOf,
  ORDERS,
  stopAfter,
} from './range-runs.ts';
import { randomRing } from './rings.ts';

describe('a repair', () => {
  it('repairs every token once, and reports it by table and host', async () => {
    const cluster = clusterOf({ nodes: 6, tables: [ORDERS, CARTS] });
    const run = cluster.start({ intensity: 100 });
    expect(await run.ended).toBeUndefined();

    expectRepairedOnce(cluster, 'shop.orders');
    expectRepairedOnce(cluster, 'shop.carts');
    expect(new Set(cluster.jobs.map((job) => job.request.rangesInParallel))).toEqual(new Set([6]));
    expect(cluster.jobs.filter((job) => job.request.addresses)).toEqual([]);
    const progress = run.progress();
    expect(progress).toMatchObject({ token_ranges: 192, success: 192, success_percentage: 100 });
    expect(progress.tables.map((table) => table.success)).toEqual([96, 96]);
    expect(sumOf(progress.hosts, (host) => host.success)).toBe(3 * 192);
    const metrics = await cluster.metrics.metrics();
    expect(metrics).toContain('scylla_manager_repair_progress{cluster="cluster"} 100');
    expect(metrics).toContain(
      `scylla_manager_repair_token_ranges_success{cluster="cluster",keyspace="shop",table="carts",host="127.0.9.1"} ${progress.hosts[0].tables[0].token_ranges}`,
    );
  });

  it('lets free nodes go on to the next table, but not past system tables or to views', async () => {
    const view = { keyspace: 'shop', table: 'by_day', baseTable: 'orders' };
    const cluster = clusterOf({
      nodes: 9,
      vnodes: 4,
      tables: [view, ORDERS, CARTS, { keyspace: 'system_auth', table: 'roles' }],
    });
    cluster.onJob = () => delay(cluster.jobs.length % 5);
    expect(await cluster.start().ended).toBeUndefined();

    const phase = (job: ModelJob) => ({ 'system_auth.roles': 0, 'shop.by_day': 2 })[job.table] ?? 1;
    const pairs = cluster.jobs.flatMap((job) => job.beside.map((other) => [job, other]));
    expect(cluster.jobs.map(phase)).toEqual(cluster.jobs.map(phase).sort((a, b) => a - b));
    expect(pairs.filter(([a, b]) => phase(a) !== phase(b))).toEqual([]);
    expect(pairs.filter(([a, b]) => a.nodes.some((node) => b.nodes.includes(node)))).toEqual([]);
    expect(pairs.some(([a, b]) => a.table !== b.table)).toBe(true);
  });

  it('takes a new pace from the next job on', async () => {
    const cluster = clusterOf({ nodes: 9, vnodes: 4 });
    cluster.onJob = async () => {
      if (cluster.jobs.length === 3)
        await cluster.service.control('cluster', { intensity: 2, parallel: 0 });
      await delay(2);
    };
    const run = cluster.start({ parallel: 1 });
    expect(await run.ended).toBeUndefined();
    const [before, after] = [cluster.jobs.slice(0, 3), cluster.jobs.slice(3)];
    expect(
      before.every((job) => job.request.rangesInParallel === 1 && job.beside.length === 0),
    ).toBe(true);
    expect(after.every((job) => job.request.rangesInParallel === 2)).toBe(true);
    expect(after.some((job) => job.beside.length > 0)).toBe(true);
    await expect(cluster.service.control('cluster', { parallel: 1 })).rejects.toThrow(
      'no repair is running',
    );
  });

  it('rests between jobs at a fractional intensity, until the intensity is raised', async () => {
    const cluster = clusterOf();
    cluster.onJob = () => delay(5);
    const run = cluster.start({ intensity: 0.000001 });
    await eventually(() => expect(run.progress().success).toBeGreaterThan(0));
    expect(cluster.jobs).toHaveLength(1);
    await cluster.service.control('cluster', { intensity: 1 });
    expect(await run.ended).toBeUndefined();
  });

  it('refuses to start beside a repair that somebody else runs', async () => {
    const cluster = clusterOf({ config: { node_wait: 20 } });
    cluster.foreignRepairs = 1;
    expect((await cluster.start().ended)?.message).toMatch(
      /another repair is running on 127\.0\.9\.1/,
    );
    expect(cluster.jobs).toEqual([]);
  });
});

describe('a job that fails', () => {
  it('is retried within the run, in smaller jobs that grow again', async () => {
    const cluster = clusterOf({ vnodes: 256 });
    cluster.onJob = () => (cluster.jobs.length === 1 ? 'fail' : undefined);
    expect(await cluster.start().ended).toBeUndefined();
    expectRepairedOnce(cluster);
    const lengths = cluster.jobs.map((job) => job.ranges.length);
    expect(lengths[0]).toBe(96);
    expect(Math.min(...lengths.slice(1, 4))).toBeLessThan(4);
    expect(Math.max(...lengths.slice(10))).toBeGreaterThan(20);
  });

  it('costs only the range at fault, which the error names', async () => {
    const cluster = clusterOf();
    const { start, end, holdsIt } = oneRangeOf(cluster);
    cluster.onJob = (job) => holdsIt(job) && 'fail';
    const run = cluster.start();
    expect((await run.ended)?.message).toContain(
      `shop.orders: 1 of 48 ranges failed (range (${start}, ${end}]`,
    );
    expect(cluster.repaired('shop.orders').missing(WHOLE_RING)).toEqual([{ start, end }]);
    expect(run.progress()).toMatchObject({ success: 47, error: 1, error_percentage: 3 });
    expect((await cluster.status())[0].state).toBe('never_repaired');
  });

  it('for ever is all that a retry repeats, but the next scheduled run repairs everything', async () => {
    const cluster = clusterOf();
    const { start, end, holdsIt } = oneRangeOf(cluster);
    cluster.onJob = (job) => holdsIt(job) && 'fail';
    await cluster.start({}, 'scheduled').ended;
    cluster.jobs.length = 0;
    await cluster.start({}, 'retry').ended;
    expect(cluster.jobs.map((job) => job.ranges)).toEqual(Array(3).fill([{ start, end }]));
    await cluster.start({}, 'scheduled').ended;
    expect(cluster.repaired('shop.orders').missing(WHOLE_RING)).toEqual([{ start, end }]);
  });

  it('for ever is not all that is repaired if the next scheduled run needs a retry', async () => {
    const cluster = clusterOf();
    const { start, end, holdsIt } = oneRangeOf(cluster);
    cluster.onJob = (job) => holdsIt(job) && 'fail';
    await cluster.start({}, 'scheduled').ended;
    cluster.jobs.length = 0;
    cluster.down.add('node-0-1');
    expect((await cluster.start({}, 'scheduled').ended)?.message).toContain('nodes down');
    cluster.down.clear();
    await cluster.start({}, 'retry').ended;
    expect(cluster.repaired('shop.orders').missing(WHOLE_RING)).toEqual([{ start, end }]);
  });

  it('with the whole run makes the next scheduled run repair everything too', async () => {
    const cluster = clusterOf({ config: { node_wait: 100 } });
    await stopAfter(cluster, 3);
    const before = cluster.jobs.length;
    cluster.foreignRepairs = 1;
    expect((await cluster.start({}, 'window').ended)?.message).toContain('another repair');
    cluster.foreignRepairs = 0;
    expect(await cluster.start({}, 'scheduled').ended).toBeUndefined();
    expect(cluster.repaired('shop.orders', cluster.jobs.slice(before)).covers(WHOLE_RING)).toBe(
      true,
    );
  });

  it('ends the run at once with fail-fast', async () => {
    const cluster = clusterOf({ tables: [ORDERS, CARTS] });
    cluster.onJob = () => 'fail';
    expect((await cluster.start({ fail_fast: true }).ended)?.message).toMatch(
      /^shop.carts: 5 of 48 ranges failed/,
    );
    expect(cluster.jobs).toHaveLength(1);
  });

  it('with every other job of its table gives that table up soon, and no other', async () => {
    const cluster = clusterOf({ vnodes: 256, tables: [ORDERS, CARTS] });
    cluster.onJob = (job) => job.table === 'shop.carts' && 'fail';
    expect((await cluster.start().ended)?.message).toMatch(/^shop.carts: 768 of 768 ranges failed/);
    expect(cluster.jobs.filter((job) => job.state === 'failed').length).toBeLessThan(40);
    expectRepairedOnce(cluster);
  });

  it('as the one pass over a small table is followed by range jobs', async () => {
    const cluster = clusterOf({ nodes: 5, tables: [{ ...ORDERS, bytes: 10 }] });
    cluster.onJob = (job) => job.request.wholeTable && 'fail';
    expect(await cluster.start({ small_table_threshold: 1000 }).ended).toBeUndefined();
    expect(cluster.jobs.map((job) => job.request.wholeTable)).toEqual([true, false, false, false]);
    expectRepairedOnce(cluster);
  });
});

describe('a job that is stuck', () => {
  const config = { job_timeout: 100 };

  it('is aborted and split, until its parts end in time', async () => {
    const cluster = clusterOf({ config });
    const { start, end } = oneRangeOf(cluster);
    cluster.onJob = (job) => new TokenSet(job.ranges).covers({ start, end }) && never();
    const run = cluster.start();
    expect(await run.ended).toBeUndefined();
    expect(cluster.repaired('shop.orders').covers(WHOLE_RING)).toBe(true);
    expect(cluster.jobs.some((job) => job.state === 'aborted')).toBe(true);
    expect(run.progress()).toMatchObject({ token_ranges: 48, success: 48 });
  });

  it('however it is split is reported, and the other ranges go on', async () => {
    const cluster = clusterOf({ config });
    const { start, end, holdsIt } = oneRangeOf(cluster);
    cluster.onJob = (job) => holdsIt(job) && never();
    expect((await cluster.start().ended)?.message).toMatch(
      /1 of 48 ranges failed .*did not end within/,
    );
    const [missing, ...others] = cluster.repaired('shop.orders').missing(WHOLE_RING);
    expect([missing.end, missing.start > start, others]).toEqual([end, true, []]);
    expect(cluster.jobs.filter((job) => job.state === 'running')).toEqual([]);
  });
});

it('a range that no window is long enough for is given up, and the repair ends', async () => {
  const cluster = clusterOf({ tables: [ORDERS, { ...CARTS, baseTable: 'orders' }] });
  const { start, end, holdsIt } = oneRangeOf(cluster);
  const endings: (string | undefined)[] = [];
  for (let window = 0; window < 4; window++) {
    const run = cluster.start({}, window === 0 ? 'scheduled' : 'window');
    cluster.onJob = (job) =>
      job.table === 'shop.orders' && holdsIt(job) && (run.stop('window_closed'), never());
    endings.push((await run.ended)?.message);
  }
  expect(endings).toEqual([
    ...Array(3).fill('the maintenance window closed'),
    expect.stringContaining(`1 of 48 ranges failed (range (${start}, ${end}] was cut off by 3`),
  ]);
  expect(cluster.repaired('shop.orders').missing(WHOLE_RING)).toEqual([{ start, end }]);
  expectRepairedOnce(cluster, 'shop.carts');

  cluster.onJob = () => undefined;
  expect(await cluster.start({}, 'manual').ended).toBeUndefined();
  expectRepairedOnce(cluster);
});

describe('a stop', () => {
  it('ends the running job, and the next run does only what is left', async () => {
    const cluster = clusterOf();
    await stopAfter(cluster, 3);
    expect(cluster.jobs.map((job) => job.state)).toEqual([
      ...Array(3).fill('succeeded'),
      'aborted',
    ]);
    const run = cluster.start({}, 'window');
    expect(await run.ended).toBeUndefined();
    expectRepairedOnce(cluster);
    expect(cluster.jobs[4].ranges).toHaveLength(1);
    expect(run.progress().success).toBe(48);
    const lastRepair = Date.parse((await cluster.status())[0].last_repair!);
    expect(lastRepair).toBeLessThanOrEqual(cluster.jobs[0].startedAt);
  });

  it('that was days ago is named by the run that does only the rest', async () => {
    const cluster = clusterOf();
    const earlier = Date.now() - 7 * DAY;
    const now = vi.spyOn(systemClock, 'now').mockReturnValue(earlier);
    await stopAfter(cluster, 3).finally(() => now.mockRestore());
    const run = cluster.start();
    expect(await run.ended).toBeUndefined();
    expect([...run.notices]).toEqual([expect.stringContaining('a repair that began 7d ago')]);
    expect(Date.parse((await cluster.status())[0].last_repair!)).toBe(earlier);
  });

  it('keeps the work of a job that ends within the graceful timeout', async () => {
    const cluster = clusterOf({ config: { graceful_stop_timeout: 60_000 } });
    const run = cluster.start();
    cluster.onJob = () => (run.stop(), delay(20));
    await run.ended;
    expect(run.progress().success).toBe(5);
    expect(cluster.jobs).toHaveLength(1);
  });

  it('loses nothing after more jobs than the checkpoint has slots', async () => {
    const cluster = clusterOf({ nodes: 24, vnodes: 32 });
    await stopAfter(cluster, 300, { parallel: 1 });
    await stopAfter(cluster, 10, { parallel: 1 });
    expect(await cluster.start().ended).toBeUndefined();
    expectRepairedOnce(cluster);
  });

  it('lets a job finish that the node cannot abort alone, and says so', async () => {
    const cluster = clusterOf();
    cluster.canAbort = false;
    const run = cluster.start();
    cluster.onJob = () => (
      run.stop(),
      eventually(() => expect([...run.notices].join()).toContain('allowed to finish'))
    );
    await run.ended;
    expect(cluster.jobs.map((job) => job.state)).toEqual(['succeeded']);
  });

  it('does not hang on a job that never ends, and the next run ends that job first', async () => {
    const cluster = clusterOf({ config: { node_wait: 100 } });
    cluster.canAbort = false;
    const { notices } = await stopAfter(cluster, 1);
    expect([...notices].join()).toContain('left to finish');
    cluster.canAbort = true;
    await eventually(async () => expect(await cluster.start().ended).toBeUndefined());
    expect(cluster.jobs.flatMap((job) => job.beside)).toEqual([]);
  });

  it('keeps what control set, unless the task was updated since', async () => {
    const cluster = clusterOf({ vnodes: 64 });
    const first = stopAfter(cluster, 1);
    await cluster.service.control('cluster', { intensity: 3 });
    await first;
    await stopAfter(cluster, 1);
    await stopAfter(cluster, 1, { intensity: 5 });
    expect(cluster.jobs.map((job) => job.request.rangesInParallel)).toEqual([3, 3, 3, 3, 5, 5]);
  });

  it.each([
    ['continue is off', { continue: false }, {}],
    ['other DCs are selected', { dc: ['dc1'] }, {}],
    ['the work is older than age_max', {}, { age_max: 0.001 }],
  ])('is not resumed if %s', async (_, properties, config) => {
    const cluster = clusterOf({ config });
    await stopAfter(cluster, 3);
    cluster.jobs.length = 0;
    expect(await cluster.start(properties).ended).toBeUndefined();
    expectRepairedOnce(cluster);
  });
});

describe('a change of the cluster in mid-run', () => {
  it('by a joining node is planned for, and the job that it overtook does not count', async () => {
    const cluster = clusterOf({ nodes: 4 });
    cluster.onJob = () => {
      if (cluster.jobs.length === 3) cluster.ring = randomRing([{ nodes: 5, rf: 3 }], 16, 1);
    };
    const run = cluster.start();
    expect(await run.ended).toBeUndefined();

    const later = cluster.jobs.slice(3);
    const withinOneRange = (range) =>
      cluster.ring.ranges.some((own) => new TokenSet([own]).covers(range));
    expect(later.flatMap((job) => job.ranges).every(withinOneRange)).toBe(true);
    const sure = cluster.repaired('shop.orders', cluster.jobs.toSpliced(2, 1));
    const overtaken = cluster.ring.ranges.filter((range) => range.replicas.includes('node-0-4'));
    expect(overtaken.filter((range) => !sure.covers(range))).toEqual([]);
    expect(cluster.repaired('shop.orders').covers(WHOLE_RING)).toBe(true);
    expect(run.progress()).toMatchObject({ token_ranges: 80, success: 80 });
  });

  it('by a removed DC leaves no gap', async () => {
    const dc = { nodes: 3, rf: 2 };
    const cluster = modelOf(randomRing([dc, dc], 8, 1), [ORDERS]);
    cluster.onJob = () => {
      if (cluster.jobs.length === 3) cluster.ring = randomRing([dc], 8, 1);
    };
    expect(await cluster.start().ended).toBeUndefined();
    expect(cluster.repaired('shop.orders', cluster.jobs.toSpliced(2, 1)).covers(WHOLE_RING)).toBe(
      true,
    );
  });

  it('by a dropped table skips that table', async () => {
    const cluster = clusterOf({ tables: [ORDERS, CARTS] });
    cluster.onJob = () => {
      cluster.tables = [ORDERS];
      return cluster.jobs.length === 1 && 'fail';
    };
    const run = cluster.start();
    expect(await run.ended).toBeUndefined();
    expect([...run.notices]).toEqual(['shop.carts was dropped during the repair, and is skipped']);
    expectRepairedOnce(cluster);
  });
});

describe('a replica that is down', () => {
  it('fails the run before any job, by name', async () => {
    const cluster = clusterOf();
    cluster.down.add('node-0-1');
    expect((await cluster.start().ended)?.message).toMatch(
      /127\.0\.9\.2: the node is down.*--ignore-down-hosts/,
    );
    expect(cluster.jobs).toEqual([]);
  });

  it.each([0, 2 ** 40])(
    'from mid-run fails its own ranges only (small below %i)',
    async (threshold) => {
      const cluster = clusterOf({ nodes: 6, config: { node_wait: 20 } });
      cluster.onJob = () => cluster.down.add('node-0-1');
      const run = cluster.start({ small_table_threshold: threshold });
      expect((await run.ended)?.message).toMatch(
        /ranges failed \(127\.0\.9\.2: the node is down\)/,
      );
      const others = cluster.ring.ranges.filter((range) => !range.replicas.includes('node-0-1'));
      expect(others.every((range) => cluster.repaired('shop.orders').covers(range))).toBe(true);
      expect(run.progress()).toMatchObject({ success: others.length, error: 96 - others.length });
    },
  );

  it('is left out on request, and its ranges count as partial and as no full repair', async () => {
    const cluster = clusterOf({ nodes: 6 });
    cluster.down.add('node-0-1');
    const run = cluster.start({ ignore_down_hosts: true });
    expect(await run.ended).toBeUndefined();
    const partial = cluster.ring.ranges.filter((range) =>
      range.replicas.includes('node-0-1'),
    ).length;
    expect(run.progress()).toMatchObject({ success: 96, partial });
    expect([...run.notices].join()).toContain(
      `only in part: shop.orders (${partial} of 96 ranges)`,
    );
    expect((await cluster.status())[0].state).toBe('never_repaired');
  });

  it('has its partial ranges repaired again by a run that resumes after it is back', async () => {
    const cluster = clusterOf();
    cluster.down.add('node-0-1');
    await stopAfter(cluster, 3, { ignore_down_hosts: true });
    cluster.down.clear();
    cluster.jobs.length = 0;
    expect(await cluster.start({ ignore_down_hosts: true }).ended).toBeUndefined();
    expectRepairedOnce(cluster);
    expect((await cluster.status())[0].state).toBe('ok');
  });
});

describe('the selection', () => {
  const twoDcs = (rf: number) =>
    modelOf(
      randomRing(
        [
          { nodes: 4, rf: 2 },
          { nodes: 3, rf },
        ],
        8,
        1,
      ),
      [ORDERS],
    );

  it('of a DC names its replicas, and is no full repair', async () => {
    const cluster = twoDcs(2);
    expect(await cluster.start({ dc: ['dc1'] }).ended).toBeUndefined();
    expectRepairedOnce(cluster);
    expect(
      cluster.jobs.flatMap((job) => job.nodes).filter((node) => node.startsWith('node-1')),
    ).toEqual([]);
    expect((await cluster.status())[0].state).toBe('never_repaired');
  });

  it('of a host takes only its ranges, also of a small table', async () => {
    const cluster = twoDcs(2);
    const host = cluster.addressOf('node-0-0');
    expect(await cluster.start({ host, small_table_threshold: 2 ** 40 }).ended).toBeUndefined();
    const own = cluster.ring.ranges.filter((range) => range.replicas.includes('node-0-0'));
    expect([...cluster.repaired('shop.orders')]).toEqual([...new TokenSet(own)]);
  });

  it('says which tables it leaves out, and why', async () => {
    const cluster = twoDcs(1);
    const reason = 'some of it has fewer than two replicas in dc2';
    await expect(cluster.preview({ dc: ['dc2'] })).rejects.toThrow(
      `nothing to repair: shop.orders is left out because ${reason}`,
    );
    const properties = { dc: ['dc2'], allow_empty: true };
    expect(await cluster.preview(properties)).toMatchObject({
      units: [],
      left_out: [{ ...ORDERS, reason }],
    });
    const run = cluster.start(properties);
    expect(await run.ended).toBeUndefined();
    expect([...run.notices]).toEqual([`not repaired: shop.orders (${reason})`]);
  });

  it.each([
    [{ host: 'db1' }, 'host: "db1" is not an IP address'],
    [{ host: '127.0.9.99' }, 'is not a node of the cluster'],
    [{ host: '127.0.9.1', dc: ['dc2'] }, 'which --dc does not select'],
    [{ dc: ['east'] }, 'no datacenter matches east'],
    [{ keyspace: ['shoq'] }, 'nothing to repair: no replicated table matches --keyspace shoq;'],
    [{ keyspace: ['shop.[a'] }, 'invalid pattern'],
    [{ intensity: -1 }, 'intensity: '],
    [{ parallel: 1.5 }, 'parallel: '],
    [{ incremental_mode: 'some' }, 'incremental_mode: '],
  ])('%j is refused', async (properties, message) => {
    await expect((async () => twoDcs(2).preview(properties))()).rejects.toMatchObject({
      kind: 'invalid',
      message: expect.stringContaining(message),
    });
  });

  it('of a cluster with one node has nothing to do, which is no error', async () => {
    const cluster = clusterOf({ nodes: 1 });
    expect(await cluster.start().ended).toBeUndefined();
    expect(cluster.jobs).toEqual([]);
  });
});

describe('a table with a short gc_grace_seconds', () => {
  const tables = [ORDERS, { ...CARTS, gcGraceSeconds: 2 * 86_400 }];

  it('is named when a repair is scheduled too rarely for it', async () => {
    const cluster = clusterOf({ tables });
    expect((await cluster.preview({}, 7 * DAY)).warnings).toEqual([
      expect.stringMatching(/up to 7d pass .* of shop.carts \(2d\): deleted data could return/),
    ]);
    expect((await cluster.preview({}, DAY)).warnings).toBeUndefined();
  });

  it('is named first, however many tables are at risk', async () => {
    const system = Array.from('abcdef', (table) => ({ keyspace: 'system_auth', table }));
    const cluster = clusterOf({ tables: [...system, ...tables] });
    expect((await cluster.preview({}, 30 * DAY)).warnings[0]).toContain(
      'of shop.carts (2d), shop.orders (10d), system_auth.a',
    );
  });

  it('has its own deadline, counted from the start of its repair', async () => {
    const cluster = clusterOf({ tables });
    await cluster.start({ keyspace: ['shop.carts'] }).ended;
    const [carts, orders] = await cluster.status();
    expect(Date.parse(carts.deadline!) - Date.parse(carts.last_repair!)).toBe(2 * DAY);
    expect([carts.state, orders.state]).toEqual(['ok', 'never_repaired']);
    expect(await cluster.metrics.metrics()).toMatch(
      /repair_seconds_left\{.*table="carts".*\} 172\d{3}\n/,
    );
  });
});
