import { combineErrors } from './errors.ts';

/**
 * Does `work` for every item, `limit` at a time (0 is no limit). Unlike `Promise.all` it lets all of
 * them end before it throws, so that clean-up never races with them, and it reports every failure.
 */
export async function mapSettled<Item, Result>(
  items: Iterable<Item>,
  work: (item: Item) => Promise<Result>,
  limit = 0,
): Promise<Result[]> {
  const outcomes = await settleAll(Array.from(items), work, limit > 0 ? limit : Infinity);
  const results: Result[] = [];
  const errors = new Set<unknown>();
  for (const outcome of outcomes) {
    if (outcome.status === 'fulfilled') results.push(outcome.value);
    else errors.add(outcome.reason);
  }
  if (errors.size === 0) return results;
  // A lone error keeps its identity: callers recognise an abort by its reason.
  throw errors.size === 1 ? [...errors][0] : combineErrors([...errors]);
}

// An item that waits its turn costs nothing here, where a limiter would hold promises for each.
async function settleAll<Item, Result>(
  items: Item[],
  work: (item: Item) => Promise<Result>,
  limit: number,
): Promise<PromiseSettledResult<Result>[]> {
  const outcomes = Array<PromiseSettledResult<Result>>(items.length);
  const waiting = items.entries();
  async function lane(): Promise<void> {
    // No work starts before the caller has its promise.
    await Promise.resolve();
    for (const [index, item] of waiting) {
      try {
        outcomes[index] = { status: 'fulfilled', value: await work(item) };
      } catch (reason) {
        outcomes[index] = { status: 'rejected', reason };
      }
    }
  }
  await Promise.all(Array.from({ length: Math.min(limit, items.length) }, lane));
  return outcomes;
}

/** Starts no more work after a failure, lets what has begun end, and throws the first failure. */
export async function forEachUntilFailure<Item>(
  items: Iterable<Item>,
  work: (item: Item) => Promise<void>,
  limit: number,
): Promise<void> {
  const errors: unknown[] = [];
  await mapSettled(
    items,
    async (item) => {
      if (errors.length === 0) await work(item).catch((error: unknown) => errors.push(error));
    },
    limit,
  );
  if (errors.length > 0) throw errors[0];
}

/** `Promise.all`, but all end before it throws, and the failure is that of the first in the list. */
export async function together<Work extends readonly unknown[] | []>(
  work: Work,
): Promise<{ -readonly [Index in keyof Work]: Awaited<Work[Index]> }> {
  await Promise.allSettled(work);
  // Of promises that have all settled, it takes the first rejection in order.
  return Promise.all(work);
}

/** Runs work one at a time for each key, in the order asked. */
export class KeyedMutex {
  readonly #tails = new Map<string, Promise<unknown>>();

  async run<Result>(key: string, work: () => Promise<Result>): Promise<Result> {
    const result = (this.#tails.get(key) ?? Promise.resolve()).then(work);
    const tail = result.catch(() => undefined);
    this.#tails.set(key, tail);
    try {
      return await result;
    } finally {
      if (this.#tails.get(key) === tail) this.#tails.delete(key);
    }
  }
}
