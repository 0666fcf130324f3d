import { setImmediate as nextTurn } from 'node:timers/promises';

const ITEMS_PER_TURN = 2000;

/** A loop that lets the event loop turn, so that the API answers during a long one. */
export async function inSlices<Item>(
  items: Iterable<Item>,
  visit: (item: Item) => void,
): Promise<void> {
  let count = 0;
  for (const item of items) {
    visit(item);
    if (++count % ITEMS_PER_TURN === 0) await nextTurn();
  }
  if (count > ITEMS_PER_TURN) await nextTurn();
}
