import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { GiB, MiB } from '../../../../common/byte-size.ts';
import {
  BatchPool,
  type Batch,
  type PoolSource,
} from '../../../../server/tasks/restore/plan/batch-pool.ts';

let names = 0;
function source(sizes: number[], loaders: string[], fileCount = 8): PoolSource {
  const sstables = sizes.map((size) => ({
    name: `t${names++}`,
    size,
    format: 'me',
    fileCount,
    plain: true,
  }));
  return { sstables, loaders, native: false };
}
const shardsOf = (shards: Record<string, number>) => new Map(Object.entries(shards));

/** Every shard loads a byte in a unit of time, and a batch lasts as long as its busiest shard. */
function simulate(pool: BatchPool<PoolSource>, shards: Map<string, number>) {
  const freeAt = new Map([...shards.keys()].map((node) => [node, 0]));
  const ends = new Map<string, number>();
  const given: [string, Batch<PoolSource>][] = [];
  while (freeAt.size > 0) {
    const [node, now] = [...freeAt].sort((a, b) => a[1] - b[1])[0]!;
    const batch = pool.take(node);
    if (!batch) {
      ends.set(node, now);
      freeAt.delete(node);
      continue;
    }
    const busy = Array.from({ length: shards.get(node)! }, () => 0);
    for (const { size } of batch.sstables.toSorted((a, b) => b.size - a.size)) {
      busy[busy.indexOf(Math.min(...busy))]! += size;
    }
    freeAt.set(node, now + Math.max(...busy));
    pool.finish(batch);
    given.push([node, batch]);
  }
  return { given, end: Math.max(...ends.values()) };
}

describe('the batch pool', () => {
  it('hands out every SSTable once, from one directory at a time, to a node that may load it', () => {
    const sources = fc.array(
      fc.tuple(
        fc.array(fc.nat(GiB), { maxLength: 60 }),
        fc.subarray(['a', 'b', 'c'], { minLength: 1 }),
      ),
    );
    const count = fc.integer({ min: 1, max: 16 });
    fc.assert(
      fc.property(
        sources,
        fc.record({ a: count, b: count, c: count }),
        fc.nat(3),
        (specs, shards, batchSize) => {
          const all = specs.map(([sizes, loaders]) => source(sizes, loaders));
          const pool = new BatchPool(all, shardsOf(shards), batchSize);
          const { given } = simulate(pool, shardsOf(shards));
          for (const [node, batch] of given) {
            expect(batch.source.loaders).toContain(node);
            expect(batch.sstables.every((one) => batch.source.sstables.includes(one))).toBe(true);
          }
          const namesOf = (parts: { sstables: readonly { name: string }[] }[]) =>
            parts.flatMap(({ sstables }) => sstables.map(({ name }) => name)).sort();
          expect(namesOf(given.map(([, batch]) => batch))).toEqual(namesOf(all));
          expect(pool.remaining()).toEqual([]);
        },
      ),
      { seed: 4 },
    );
  });

  it('keeps all shards of unequal nodes busy until they finish together', () => {
    const shards = shardsOf({ a: 4, b: 8, c: 8, d: 16 });
    const sizes = fc.array(fc.integer({ min: 100 * MiB, max: 200 * MiB }), {
      minLength: 400,
      maxLength: 500,
    });
    fc.assert(
      fc.property(fc.tuple(sizes, sizes, sizes), (directories) => {
        const pool = new BatchPool(
          directories.map((own) => source(own, [...shards.keys()])),
          shards,
          0,
        );
        const ideal = directories.flat().reduce((a, b) => a + b) / 36;
        expect(simulate(pool, shards).end / ideal).toBeLessThan(1.15);
      }),
      { seed: 5, numRuns: 15 },
    );
  });

  it('takes the given number of SSTables for each shard, and a remainder with the last', () => {
    const shards = shardsOf({ a: 4 });
    const pool = new BatchPool([source(Array(19).fill(MiB), ['a'])], shards, 2);
    expect(simulate(pool, shards).given.map(([, { sstables }]) => sstables.length)).toEqual([
      8, 11,
    ]);
  });

  it('limits the number of files in a batch of tiny SSTables', () => {
    const pool = new BatchPool([source(Array(5000).fill(1), ['a'], 10)], shardsOf({ a: 2 }), 0);
    expect(pool.take('a')!.sstables).toHaveLength(1000);
  });

  it('offers a failed batch to the other nodes first, and gives up in the end', () => {
    const pool = new BatchPool([source([1], ['a', 'b'])], shardsOf({ a: 1, b: 1 }), 0);
    const tried: string[] = [];
    while (pool.mayHaveWorkFor('a')) {
      for (const node of ['a', 'a', 'b']) {
        const batch = pool.take(node);
        if (!batch) continue;
        tried.push(node);
        pool.giveBack(batch, node);
      }
    }
    expect(tried).toEqual(['a', 'b', 'a', 'b', 'a']);
    expect(pool.remaining()).toHaveLength(1);
  });

  it('lets no batch wait for a node that has been retired', () => {
    const pool = new BatchPool([source([1], ['a', 'b'])], shardsOf({ a: 1, b: 1 }), 0);
    pool.giveBack(pool.take('a')!, 'a');
    expect(pool.take('a')).toBeUndefined();
    pool.retire('b');
    expect(pool.take('b')).toBeUndefined();
    expect(pool.take('a')).toBeDefined();
  });
});
