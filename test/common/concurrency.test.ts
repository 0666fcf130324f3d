import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { forEachUntilFailure, together } from '../../common/concurrency.ts';

test('work done together all ends before the first failure in the list is thrown', async () => {
  const ended: string[] = [];
  const slow = nextTurn().then(() => Promise.reject(new Error('listed first')));
  const slower = slow.catch(() => nextTurn()).then(() => ended.push('slower'));
  await expect(together([slow, Promise.reject(new Error('failed first')), slower])).rejects.toThrow(
    'listed first',
  );
  expect(ended).toEqual(['slower']);
  expect(await together([Promise.resolve(1), 'two'])).toEqual([1, 'two']);
});

test('after a failure no more work starts, and what has begun ends', async () => {
  const ended: number[] = [];
  async function work(item: number) {
    if (item === 1) throw new Error('the second failed');
    await nextTurn();
    ended.push(item);
  }
  await expect(forEachUntilFailure([0, 1, 2, 3], work, 2)).rejects.toThrow('the second failed');
  expect(ended).toEqual([0]);
});
