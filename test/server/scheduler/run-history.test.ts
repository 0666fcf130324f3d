import { expect, test } from 'vitest';
import { MINUTE } from '../../../common/time/duration.ts';
import { RunHistory } from '../../../server/scheduler/run-history.ts';
import { EMPTY_SCHEDULE } from '../../../server/scheduler/schedule.ts';
import { newTask } from '../../../server/scheduler/task.ts';
import { begin, finish } from '../../../server/scheduler/transitions.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { temporaryStore } from '../../support/temporary-store.ts';

test('a task keeps its newest thousand runs, and the progress of no other', async () => {
  const clock = new FakeClock();
  const store = temporaryStore(clock);
  const history = new RunHistory(store);
  const definition = {
    name: '',
    labels: null,
    enabled: true,
    schedule: EMPTY_SCHEDULE,
    properties: {},
  };
  let task = newTask({ clusterId: 'c', id: 't' }, { ...definition, type: 'backup' }, clock.now());
  const ids: string[] = [];
  while (ids.length < 1200) {
    clock.advance(MINUTE);
    task = finish(begin(task, clock.now()), { status: 'DONE' }, clock.now());
    ids.unshift(task.latestRun!.id);
    await history.saveProgress(task, ids[0]!, { done: 1 });
    await history.archive(task, task.latestRun!);
  }

  expect((await history.list(task)).map(({ id }) => id)).toEqual(ids.slice(0, 1000));
  expect(await history.progress(task, ids[999]!)).toEqual({ done: 1 });
  expect(await history.progress(task, ids[1000]!)).toBeUndefined();
});
