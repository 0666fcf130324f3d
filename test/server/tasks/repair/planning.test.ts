import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { sumOf } from '../../../../common/sum.ts';
import { MAX_TOKEN, MIN_TOKEN } from '../../../../common/tables/token.ts';
import {
  RangeDispatcher,
  type RangeJob,
} from '../../../../server/tasks/repair/plan/range-dispatcher.ts';
import { splitBatch, type RangeWork } from '../../../../server/tasks/repair/plan/range-job.ts';
import { RingPlan, type Grouping } from '../../../../server/tasks/repair/plan/ring-plan.ts';
import { orderTables } from '../../../../server/tasks/repair/plan/table-order.ts';
import { nextTabletGroups } from '../../../../server/tasks/repair/plan/tablet-groups.ts';
import { TokenSet, WHOLE_RING } from '../../../../server/tasks/repair/plan/token-set.ts';
import { hasSharedData } from '../../../support/shared-data.ts';
import { simulatePacking } from './packing-simulation.ts';
import { randomRing, recordedRing, seededRandom, type TestRing } from './rings.ts';

const GIB = 2 ** 30;

function plan({ ranges, dcOf }: TestRing, { dcs, host }: { dcs?: string[]; host?: string } = {}) {
  const selected = new Map([...dcOf].filter(([, dc]) => dcs?.includes(dc) ?? true));
  return RingPlan.of(ranges, { dcOf: selected, ignored: new Set(), host });
}

function tableOf(ring: RingPlan, grouping: Grouping = 'replica-set', bytes = 10 * GIB): RangeWork {
  return { ring, grouping, bytes, settled: new TokenSet() };
}

const limitOf = (node: string) => 2 + (node.charCodeAt(node.length - 1) % 4);

/** Runs all jobs in simulated time, and returns them with their times in the order they started. */
async function dispatch(
  tables: RangeWork[],
  {
    intensity = 1,
    parallel = 0,
    seed = 1,
    failureRate = 0,
    throttlesJobs = true,
    startSmall = false,
  } = {},
) {
  const dispatcher = await RangeDispatcher.of(tables, {
    capacityOf: (node) => ({ shards: 4, maxIntensity: limitOf(node) }),
    throttlesJobs,
    startSmall,
    lastJobs: new Map(),
  });
  const [pace, random] = [{ intensity, parallel }, seededRandom(seed)];
  const jobs: (RangeJob<RangeWork> & { endedAt: number; ok: boolean; beside: number })[] = [];
  const running: typeof jobs = [];
  for (let now = 0; running.length > 0 || !dispatcher.isDrained;) {
    for (let job = dispatcher.next(now, pace); job; job = dispatcher.next(now, pace)) {
      const [endedAt, ok] = [now + 1 + Math.floor(random() * 100), random() >= failureRate];
      jobs.push({ ...job, endedAt, ok, beside: running.length });
      running.push(jobs.at(-1)!);
    }
    running.sort((a, b) => a.endedAt - b.endedAt);
    now = Math.min(running[0]?.endedAt ?? Infinity, dispatcher.wakeAt(now, pace) ?? Infinity);
    if (now === Infinity) throw new Error('the dispatcher has work left, but no job to start');
    if (running[0]?.endedAt !== now) continue;
    const job = running.shift()!;
    dispatcher.finish(job, now, job.ok);
    if (!job.ok) dispatcher.retry(job, splitBatch(job, random() < 0.5), now + 20);
  }
  return jobs;
}

async function expectSoundJobs(source: TestRing, groupings: Grouping[], options) {
  const ring = await plan(source);
  const tables = groupings.map((grouping) => tableOf(ring, grouping));
  const jobs = await dispatch(tables, options);

  for (const table of tables) {
    const pieces = jobs.filter((job) => job.ok && job.work === table).flatMap((job) => job.pieces);
    expect(new TokenSet(pieces).covers(WHOLE_RING)).toBe(true);
    expect(pieces.reduce((sum, { start, end }) => sum + end - start, 0n)).toBe(
      MAX_TOKEN - MIN_TOKEN,
    );
  }
  const rangeEndingAt = new Map(source.ranges.map((range) => [range.end, range]));
  const freeAt = new Map<string, number>();
  const broken = new Set<string>();
  const check = (holds: boolean, rule: string) => holds || broken.add(rule);
  for (const job of jobs) {
    const ranges = job.pieces.map((piece) => rangeEndingAt.get(piece.of.end)!);
    check(
      job.pieces.every((piece, at) => new TokenSet([ranges[at]]).covers(piece)),
      'pieces stay within a ring range',
    );
    check(
      ranges.every(({ replicas }) => replicas.every((node) => job.nodes.includes(node))),
      'all replicas are held',
    );
    check(
      job.wholeTable ||
        job.nodes.some((node) => ranges.every(({ replicas }) => replicas.includes(node))),
      'one node can lead',
    );
    check(job.wholeTable || job.pieces.length <= 1000, 'jobs are bounded');
    check(job.beside < (options.parallel || ring.maxParallel), 'parallel');
    check(
      job.rangesAtOnce >= 1 && job.rangesAtOnce <= Math.min(...job.nodes.map(limitOf)),
      "the node's limit",
    );
    check(
      options.intensity === 0 || job.rangesAtOnce <= Math.max(1, options.intensity),
      'intensity',
    );
    for (const node of job.nodes) {
      check(job.startedAt >= (freeAt.get(node) ?? 0), 'a node is in one job at a time');
      freeAt.set(node, job.endedAt);
    }
  }
  expect([...broken]).toEqual([]);
}

const options = fc.record({
  intensity: fc.constantFrom(0, 0.25, 1, 3, 100),
  parallel: fc.nat(4),
  seed: fc.nat(),
  failureRate: fc.constantFrom(0, 0.2),
  throttlesJobs: fc.boolean(),
  startSmall: fc.boolean(),
});
const groupings = fc.array(fc.constantFrom<Grouping>('replica-set', 'coordinator', 'whole'), {
  minLength: 1,
  maxLength: 3,
});

describe('range jobs', () => {
  it('cover every token of a random ring exactly once, and pass no limit', async () => {
    const dc = fc.record({
      nodes: fc.integer({ min: 2, max: 9 }),
      rf: fc.integer({ min: 2, max: 3 }),
    });
    const dcs = fc.array(dc, { minLength: 1, maxLength: 2 });
    await fc.assert(
      fc.asyncProperty(
        dcs,
        fc.integer({ min: 1, max: 12 }),
        groupings,
        options,
        (shape, vnodes, kinds, chosen) =>
          expectSoundJobs(randomRing(shape, vnodes, chosen.seed), kinds, chosen),
      ),
      { seed: 7, numRuns: 200 },
    );
  });

  it.skipIf(!hasSharedData).each(['two-dc-rf3-rf3', 'dc2-rf2', 'simple-rf2'])(
    'do so on the recorded ring %s',
    async (name) => {
      const ring = recordedRing(name);
      await fc.assert(
        fc.asyncProperty(groupings, options, (kinds, chosen) =>
          expectSoundJobs(ring, kinds, chosen),
        ),
        { seed: 7, numRuns: 8 },
      );
    },
  );

  const threeNodes = () => plan(randomRing([{ nodes: 3, rf: 3 }], 256, 1));

  it('take a tiny table in few calls, and never a huge one in a single call', async () => {
    const ring = await plan(randomRing([{ nodes: 12, rf: 3 }], 256, 1));
    expect(await dispatch([tableOf(ring, 'whole', 1000)])).toHaveLength(1);
    expect((await dispatch([tableOf(ring, 'coordinator', 1000)])).length).toBeLessThan(12);
    const huge = await dispatch([tableOf(await threeNodes(), 'replica-set', 1024 * GIB)]);
    expect(huge.length).toBeGreaterThan(100);
  });

  it('carry no more ranges than the intensity if the engine cannot throttle a job', async () => {
    const jobs = await dispatch([tableOf(await threeNodes())], {
      intensity: 2,
      throttlesJobs: false,
    });
    expect(Math.max(...jobs.map((job) => job.pieces.length))).toBe(2);
  });

  it('start small after an error, and grow again', async () => {
    const lengths = (await dispatch([tableOf(await threeNodes())], { startSmall: true })).map(
      (job) => job.pieces.length,
    );
    expect(lengths[0]).toBe(1);
    expect(Math.max(...lengths)).toBeGreaterThan(30);
  });

  it('keep a node busy for the share of the time that a fractional intensity gives', async () => {
    const jobs = await dispatch([tableOf(await threeNodes())], { intensity: 0.25 });
    const worked = sumOf(jobs.slice(0, -1), (job) => job.endedAt - job.startedAt);
    expect(worked / jobs.at(-1)!.startedAt).toBeCloseTo(0.25, 5);
  });

  it('go through the tables in order when one runs at a time', async () => {
    const ring = await plan(randomRing([{ nodes: 9, rf: 3 }], 8, 1));
    const tables = [
      tableOf(ring, 'whole'),
      tableOf(ring),
      tableOf(ring, 'coordinator'),
      tableOf(ring),
    ];
    const order = (await dispatch(tables, { parallel: 1 })).map((job) => tables.indexOf(job.work));
    expect(order).toEqual(order.toSorted((a, b) => a - b));
  });

  it('leave out tokens that are settled, though they end within a range', async () => {
    const table = tableOf(await threeNodes());
    table.settled.add({ start: MIN_TOKEN, end: 12345n });
    const pieces = (await dispatch([table])).flatMap((job) => job.pieces);
    expect([...new TokenSet(pieces)]).toEqual([{ start: 12345n, end: MAX_TOKEN }]);
  });

  it('leave nodes idle less than one table at a time does', async () => {
    const { packed, firstFit } = await simulatePacking(12, 1);
    expect(packed).toBeGreaterThanOrEqual(1);
    expect(packed).toBeLessThan(Math.min(1.15, firstFit));
  });
});

describe('the plan of a ring', () => {
  it.each([
    [[{ nodes: 6, rf: 3 }], undefined, 2],
    [
      [
        { nodes: 5, rf: 2 },
        { nodes: 5, rf: 3 },
      ],
      undefined,
      1,
    ],
    [
      [
        { nodes: 3, rf: 1 },
        { nodes: 4, rf: 2 },
        { nodes: 5, rf: 2 },
      ],
      undefined,
      2,
    ],
    [
      [
        { nodes: 3, rf: 2 },
        { nodes: 4, rf: 1 },
        { nodes: 5, rf: 1 },
      ],
      ['dc1', 'dc3'],
      1,
    ],
  ])('of %j in %j allows %i jobs at once', async (shape, dcs, expected) => {
    expect((await plan(randomRing(shape, 16, 1), { dcs })).maxParallel).toBe(expected);
  });

  it.skipIf(!hasSharedData).each([
    ['two-dc-rf3-rf3', {}, { ranges: 1536, sets: 1, maxParallel: 1, fewestSelected: 6 }],
    ['two-dc-rf3-rf3', { dcs: ['dc1'] }, { ranges: 1536, sets: 1, fewestSelected: 3 }],
    ['local', {}, { sets: 0, fewestSelected: 1 }],
    ['dc2-rf2', {}, { sets: 3, maxParallel: 1 }],
    ['dc2-rf2', { host: '192.168.100.21' }, { ranges: 1068, sets: 2 }],
    ['simple-rf2', {}, { sets: 15, maxParallel: 3 }],
    ['simple-rf2', { dcs: ['dc1'] }, { fewestSelected: 0 }],
    ['simple-rf2', { host: '192.168.100.11' }, { ranges: 519, sets: 5 }],
  ])('recorded as %s, with %j, has the known figures', async (name, selection, expected) => {
    const ring = await plan(recordedRing(name), selection);
    const { maxParallel, fewestSelected } = ring;
    const sets = (await ring.layout('replica-set')).size;
    expect({ ranges: ring.ranges.length, sets, maxParallel, fewestSelected }).toMatchObject(
      expected,
    );
  });
});

describe('the order of tables', () => {
  it('is system, user, derived; and small before large within those', () => {
    const table = (name: string, size: number, baseTable?: string) => {
      const [keyspace, own] = name.split('.');
      const internal = keyspace!.startsWith('system_') ? 'other' : undefined;
      const companion = own!.endsWith('_cdc_log') ? 'cdc' : undefined;
      return {
        keyspace,
        table: own,
        size,
        baseTable,
        internal,
        companion,
        replication: 'vnodes',
      } as any;
    };
    const phases = orderTables([
      table('big.by_name', 1, 'users'),
      table('big.users', 900),
      table('big.tags', 5),
      table('small.events_scylla_cdc_log', 1),
      table('small.events', 50),
      table('system_distributed.view_build_status', 1),
      table('system_auth.roles', 2),
      table('system_auth.role_members', 9),
    ]);
    expect(phases.map((phase) => phase.map((each) => each.table))).toEqual([
      ['role_members', 'roles', 'view_build_status'],
      ['events', 'tags', 'users'],
      ['events_scylla_cdc_log', 'by_name'],
    ]);
  });
});

describe('tablet groups', () => {
  const shardsOf = (node: string) => limitOf(node) - 1;

  it('send every tablet once, within the limits of each node and of the cluster', async () => {
    const shape = fc.record({
      nodes: fc.integer({ min: 3, max: 9 }),
      rf: fc.integer({ min: 2, max: 3 }),
    });
    await fc.assert(
      fc.asyncProperty(shape, options, async (dc, { intensity, parallel, seed }) => {
        const [ring, random] = [await plan(randomRing([dc], 10, seed)), seededRandom(seed)];
        const settled = new TokenSet();
        const running: (typeof ring.ranges)[] = [];
        const capacityOf = (node: string) => ({ shards: shardsOf(node), maxIntensity: 1 });
        let sent = 0;
        do {
          const state = { ring, settled, running, capacityOf, largestGroup: () => Infinity };
          const groups = nextTabletGroups(state, { intensity, parallel });
          running.push(...groups);
          sent += groups.flat().length;
          expect(running.length).toBeLessThanOrEqual(parallel || ring.maxParallel);
          for (const node of intensity > 0 ? ring.rangesOfNode.keys() : []) {
            const held = running.flat().filter(({ replicas }) => replicas.nodes.includes(node));
            expect(held.length).toBeLessThanOrEqual(Math.max(1, intensity * shardsOf(node)));
          }
          for (const tablet of running.splice(Math.floor(random() * running.length), 1)[0])
            settled.add(tablet);
        } while (!settled.covers(WHOLE_RING));
        expect(sent).toBe(ring.ranges.length);
      }),
      { seed: 3, numRuns: 100 },
    );
  });

  it('count both halves of a tablet that split while in flight', async () => {
    const ring = await plan(randomRing([{ nodes: 3, rf: 3 }], 4, 1));
    const parent = { start: ring.ranges[1].start, end: ring.ranges[2].end };
    const capacityOf = () => ({ shards: 3, maxIntensity: 1 });
    const state = {
      ring,
      settled: new TokenSet(),
      running: [[parent]],
      capacityOf,
      largestGroup: () => Infinity,
    };
    expect(nextTabletGroups(state, { intensity: 1, parallel: 2 })).toEqual([[ring.ranges[0]]]);
  });
});
