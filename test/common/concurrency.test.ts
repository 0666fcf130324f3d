import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { together } from '../../common/concurrency.ts';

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
