import { forEachUntilFailure } from '../../common/concurrency.ts';
import { kindOf, messageOf } from '../../common/errors.ts';
import type { Damage, Inspection } from '../../openapi/node-api/validate.ts';
import type { CallOptions } from '../bucket/bucket.ts';

const READS_AT_ONCE = 8;

/** One object that the store will not give is reported, and the rest go on. A store that is down ends it. */
export async function inspectEach<Item extends { key: string }>(
  items: readonly Item[],
  { signal }: CallOptions,
  inspect: (item: Item) => Promise<Damage[]>,
): Promise<Inspection> {
  const inspection: Inspection = { damage: [], unread: [] };
  async function inspectOne(item: Item): Promise<void> {
    try {
      inspection.damage.push(...(await inspect(item)));
    } catch (error) {
      if (signal?.aborted || kindOf(error) === 'unavailable') throw error;
      inspection.unread.push({ key: item.key, error: messageOf(error) });
    }
  }
  await forEachUntilFailure(items, inspectOne, READS_AT_ONCE);
  return inspection;
}
