import { isDeepStrictEqual } from 'node:util';
import { mapSettled } from '../../common/concurrency.ts';
import { conflict, failed, inContext } from '../../common/errors.ts';
import type { Clock } from '../../common/time/clock.ts';
import { defineCollection, type DumpedRecord, type Store } from './store.ts';

/** A store, and what to call it in messages. */
export interface Place {
  store: Store;
  name: string;
}

/** Why no server may use a store: its state went elsewhere, or has not all arrived. */
type Mark = { movedTo: string } | { arrivingFrom: string };

const marks = defineCollection<Mark>('move');
const MARK = ['all', 'mark'] as const;
const RECORDS_AT_ONCE = 200;

/** Two servers on two copies of the state would run every task twice. */
export async function refuseMovedState(store: Store): Promise<void> {
  const mark = await store.get(marks, ...MARK);
  if (!mark) return;
  throw conflict(
    'movedTo' in mark
      ? `the state was moved to ${mark.movedTo}; set database.hosts accordingly, or see "scylla-manager move-state --help"`
      : `the move of the state from ${mark.arrivingFrom} was cut off; run "scylla-manager move-state" again`,
  );
}

/**
 * Copies every record, reads each back, and gives their number. The source keeps its records but is
 * marked as moved. Wherever this is cut off, at most one side can be used, and it can be run again.
 */
export async function moveRecords(
  from: Place,
  to: Place,
  { clock, isInUse }: { clock: Clock; isInUse: (store: Store) => Promise<boolean> },
): Promise<number> {
  const [sourceMark, targetMark] = await Promise.all(
    [from, to].map(({ store }) => store.get(marks, ...MARK)),
  );
  const isLastStepLeft =
    sourceMark && 'movedTo' in sourceMark && targetMark && 'arrivingFrom' in targetMark;
  if (!isLastStepLeft) {
    await refuseMovedState(from.store).catch((error: unknown) => {
      throw inContext(from.name, error);
    });
  }
  if (await isInUse(to.store)) {
    if (!targetMark)
      throw conflict(`${to.name} has clusters of its own; delete them, or choose another place`);
    // A lost or misnamed source is created afresh, and must not replace the last copy of the state.
    if ('movedTo' in targetMark && !(await isInUse(from.store))) {
      throw conflict(
        `${from.name} has no clusters, and would replace those that an earlier move left in ${to.name}; check the config file, or add --reclaim to go back to them`,
      );
    }
  }

  await to.store.put(marks, ...MARK, { arrivingFrom: from.name });
  await eachRecord(to.store, ({ collection, partition, key }) =>
    to.store.delete(defineCollection(collection), partition, key),
  );
  const count = await eachRecord(from.store, (record) => copy(record, to, clock));
  await from.store.put(marks, ...MARK, { movedTo: to.name });
  await to.store.delete(marks, ...MARK);
  return count;
}

/** Lets servers use the records that a move left behind, for when the place they went to is lost. */
export async function reclaimRecords({ store, name }: Place): Promise<void> {
  const mark = await store.get(marks, ...MARK);
  if (!mark || !('movedTo' in mark))
    throw conflict(`${name} holds no copy that a move left behind`);
  await store.delete(marks, ...MARK);
}

async function copy(record: DumpedRecord, { store, name }: Place, clock: Clock): Promise<void> {
  const { partition, key, value, expiresAt } = record;
  const collection = defineCollection(record.collection);
  const ttlMs = expiresAt === undefined ? undefined : expiresAt - clock.now();
  await store.put(collection, partition, key, value, { ttlMs });
  const arrived = isDeepStrictEqual(await store.get(collection, partition, key), value);
  if (!arrived && clock.now() < (expiresAt ?? Infinity))
    throw failed(`${name} does not give back the record ${collection.name}/${partition}/${key}`);
}

async function eachRecord(
  store: Store,
  work: (record: DumpedRecord) => Promise<void>,
): Promise<number> {
  const batch: DumpedRecord[] = [];
  let count = 0;
  for await (const record of store.dump()) {
    if (record.collection === marks.name) continue;
    count++;
    if (batch.push(record) === RECORDS_AT_ONCE) await mapSettled(batch.splice(0), work);
  }
  await mapSettled(batch, work);
  return count;
}
