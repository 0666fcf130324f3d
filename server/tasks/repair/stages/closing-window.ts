import { addAbortListener } from 'node:events';
import type { TokenRange } from '../../../../common/tables/token.ts';
import { RunInterrupted } from '../../../scheduler/task-kind.ts';
import { MAX_STRIKES, type RepairRun } from '../run-state.ts';
import type { TableRepair } from '../table-outcomes.ts';

// Bounds the checkpoint. Once only stuck ranges are left, far fewer are in flight.
const MAX_RANGES_NOTED = 1000;

function keyOf({ name }: TableRepair, { end }: TokenRange): string {
  return `${name} ${end}`;
}

/** How many closing windows in a row have cut this range off. */
export function timesCutOff(run: RepairRun, repair: TableRepair, range: TokenRange): number {
  return run.checkpoint.cutOff[keyOf(repair, range)] ?? 0;
}

/** Gives a function for the end of the run, which notes the ranges that a closing window cut off. */
export function watchWindow({ setup, tables, checkpoint }: RepairRun): () => Promise<void> {
  const { signal } = setup.context;
  const successes = new Map(tables.map((repair) => [repair, repair.tally.counts.success]));
  // ScyllaDB queues the tablets of a request, so while others finish they may not even have begun.
  const mayBeQueued = (repair: TableRepair): boolean =>
    repair.table.replication === 'tablets' && repair.tally.counts.success > successes.get(repair)!;
  let running: { repair: TableRepair; range: TokenRange }[] = [];
  const listener = addAbortListener(signal, () => {
    running = tables.flatMap((repair) =>
      [...repair.inFlight].flat().map((range) => ({ repair, range })),
    );
  });
  return async () => {
    listener[Symbol.dispose]();
    const reason: unknown = signal.reason;
    if (!(reason instanceof RunInterrupted && reason.why === 'window_closed')) return;
    const before = checkpoint.cutOff;
    const givenUp = Object.entries(before).filter(([, windows]) => windows >= MAX_STRIKES);
    const cutOff = running
      .filter(({ repair, range }) => !repair.settled.covers(range) && !mayBeQueued(repair))
      .slice(0, MAX_RANGES_NOTED)
      .map(({ repair, range }) => keyOf(repair, range))
      .map((key) => [key, (before[key] ?? 0) + 1] as const);
    await checkpoint.saveCutOff(Object.fromEntries([...givenUp, ...cutOff]));
  };
}

/**
 * A range that outlasts every window never fails by itself. It would keep this repair from ending,
 * and so the next from starting.
 */
export async function giveUpOverlongRanges(run: RepairRun): Promise<void> {
  const { cutOff } = run.checkpoint;
  if (!Object.values(cutOff).some((windows) => windows >= MAX_STRIKES)) return;
  if (run.setup.context.trigger === 'manual') return run.checkpoint.saveCutOff({});
  const names = new Set(Object.keys(cutOff).map((key) => key.slice(0, key.lastIndexOf(' '))));
  for (const repair of run.tables.filter(({ name }) => names.has(name))) {
    for (const range of repair.ring.ranges) {
      if (timesCutOff(run, repair, range) < MAX_STRIKES) continue;
      const cause = `range (${range.start}, ${range.end}] was cut off by ${MAX_STRIKES} windows in a row; lengthen the window`;
      await run.giveUp(repair, repair.settled.missing(range), cause);
    }
  }
}
