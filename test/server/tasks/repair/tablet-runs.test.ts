import { expect, it, onTestFinished } from 'vitest';
import { failed } from '../../../../common/errors.ts';
import { MAX_TOKEN, MIN_TOKEN } from '../../../../common/tables/token.ts';
import { ModelCluster } from './model-cluster.ts';

const TABLETS = 32;

/** A table whose tablets the cluster repairs one after another, while `mayRepair` agrees. */
function tabletCluster({ showsTimes = true, outcome = 'repaired' as 'repaired' | 'ended' }) {
  const replicas = ['a', 'b', 'c'];
  const bound = (n: number) => MIN_TOKEN + ((MAX_TOKEN - MIN_TOKEN) * BigInt(n)) / BigInt(TABLETS);
  const ranges = Array.from({ length: TABLETS }, (_, n) => ({
    start: bound(n),
    end: bound(n + 1),
    replicas,
  }));
  const dcOf = new Map(replicas.map((node) => [node, 'dc1']));
  const cluster = new ModelCluster({ ranges, dcOf }, [{ keyspace: 'shop', table: 'events' }]);
  onTestFinished(() => cluster.close());
  const repaired = new Map<string, Date>();
  const model = { cluster, repaired, mayRepair: (_token: string): boolean => true };
  if (showsTimes) {
    cluster.tabletRows = () =>
      ranges.map(({ end }) => ({ last_token: end, repair_time: repaired.get(`${end}`) ?? null }));
  }
  cluster.tablets = {
    abort: async () => {},
    async start({ tokens }) {
      let abort = () => {};
      const finished = new Promise<{ outcome: typeof outcome }>((resolve, reject) => {
        abort = () => reject(failed('aborted'));
        for (const token of tokens === 'all' ? ranges.map(({ end }) => `${end}`) : tokens) {
          if (!model.mayRepair(token)) return;
          repaired.set(token, new Date());
        }
        resolve({ outcome });
      });
      return { finished, abort: async () => (abort(), true) };
    },
  };
  return model;
}

/** Runs at ScyllaDB's pace, in windows that have time for six tablets. Gives the last ending. */
async function runInWindows(model: ReturnType<typeof tabletCluster>, stuck?: string) {
  for (let window = 0; window < 20; window++) {
    const run = model.cluster.start({ intensity: 0 }, window === 0 ? 'scheduled' : 'window');
    let room = 6;
    model.mayRepair = (token) =>
      (token !== stuck && room-- > 0) || (run.stop('window_closed'), false);
    const ending = (await run.ended)?.message;
    if (ending !== 'the maintenance window closed') return ending;
  }
  return 'it never ends';
}

it.each([true, false])(
  'a tablet table that takes many windows is finished (repair times shown: %s)',
  async (showsTimes) => {
    const model = tabletCluster({ showsTimes });
    expect(await runInWindows(model)).toBeUndefined();
    expect(model.repaired.size).toBe(TABLETS);
  },
);

it('a tablet that no window is long enough for is given up alone', async () => {
  const model = tabletCluster({});
  const stuck = `${model.cluster.ring.ranges[9].end}`;
  expect(await runInWindows(model, stuck)).toMatch(/1 of 32 ranges failed .*cut off by 3 windows/);
  expect(model.repaired.size).toBe(TABLETS - 1);
});

it.each([
  [undefined, 'may have been aborted'],
  [3_600_000, undefined],
])(
  'with flushes cached for %s ms, a time ten minutes old gives the error: %s',
  async (flushCacheMs, error) => {
    const { cluster, repaired } = tabletCluster({});
    for (const { end } of cluster.ring.ranges)
      repaired.set(`${end}`, new Date(Date.now() - 600_000));
    const finished = Promise.resolve({ outcome: 'ended' as const, flushCacheMs });
    cluster.tablets!.start = async () => ({ finished, abort: async () => true });
    const ending = await cluster.start({ intensity: 0, fail_fast: true }).ended;
    expect(ending?.message).toEqual(error && expect.stringContaining(error));
  },
);

it('tablets are confirmed again after CQL was away for a moment', async () => {
  const model = tabletCluster({ outcome: 'ended' });
  const { cluster, repaired } = model;
  model.mayRepair = () => {
    // The new table makes the run look at the cluster again.
    if (repaired.size === 0) cluster.tables.push({ keyspace: 'shop', table: 'new' });
    cluster.hasCql = repaired.size >= 4;
    return true;
  };
  const run = cluster.start();
  expect(await run.ended).toBeUndefined();
  // The request during which it went, and the one that began without it.
  expect(run.progress()).toMatchObject({ success: TABLETS, unconfirmed: 8 });
});
