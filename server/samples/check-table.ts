import type { SampledRow, SampledTable, Samples } from '../../common/backup-format/samples-file.ts';
import { mapSettled } from '../../common/concurrency.ts';
import type { TableName } from '../../common/tables/table-name.ts';
import { CqlRefusal } from '../cluster/cql-session.ts';
import type { ReadLevel } from './consistency.ts';
import { judgeSample, provesRow, type SharedColumn } from './judge-sample.ts';
import { RowReader } from './row-reader.ts';
import { READS_AT_ONCE, type SampleSession } from './sample-session.ts';
import { readDropTimes, readLayout } from './table-layout.ts';

const MOST_FAILURES = 8;

export interface Tally {
  found: number;
  /** Of `found`: those whose absence would have been certain. */
  proven: number;
  lost: number;
  doubtful: number;
  /** Rows that lie too deep in their partition by now. */
  unknown: number;
}

/** Looks for the sampled rows in `target`. Gives the reason if they cannot be compared. */
export async function checkTable(
  session: SampleSession,
  { salt, read_at: readAt }: Samples,
  samples: SampledTable,
  { target, level, signal }: { target: TableName; level: ReadLevel; signal: AbortSignal },
): Promise<Tally | string> {
  const layout = await readLayout(session, target);
  if (!layout) return 'its key is masked';
  if (layout.keyShape !== samples.key_shape) return 'its key has other types than at the backup';
  const dropTimes = await readDropTimes(session, target);
  const shared = samples.columns.flatMap((column, at): SharedColumn[] => {
    const now = layout.columns.find(
      ({ name, kind }) => name === column.name && kind === column.kind,
    );
    if (!now) return [];
    return [
      {
        ...column,
        at,
        sameShape: now.shape === column.shape,
        droppedUpTo: dropTimes.get(column.name),
      },
    ];
  });
  const reader = new RowReader(session, { ...layout, columns: shared }, salt, level.consistency);
  const isWeak = (samples.weak ?? level.weak) !== undefined;

  let [failures, failure]: [number, unknown] = [0, undefined];
  async function find(sample: SampledRow): ReturnType<RowReader['find']> {
    while (failures < MOST_FAILURES && !signal.aborted) {
      try {
        return await reader.find(sample);
      } catch (error) {
        failures += error instanceof CqlRefusal ? MOST_FAILURES : 1;
        failure = error;
      }
    }
    return 'unknown';
  }

  const tally: Tally = { found: 0, proven: 0, lost: 0, doubtful: 0, unknown: 0 };
  await mapSettled(
    samples.rows,
    async (sample) => {
      const found = await find(sample);
      if (found === 'unknown') return void tally.unknown++;
      const columns = { sampled: samples.columns, shared };
      const times = { readAt, now: session.now() };
      const verdict = judgeSample(sample, found, columns, times);
      if (verdict === 'excused') return;
      tally[verdict === 'lost' && isWeak ? 'doubtful' : verdict]++;
      const isStrong =
        !isWeak && shared.some((column) => provesRow(column) && sample.cells[column.at]);
      if (verdict === 'found' && isStrong) tally.proven++;
    },
    READS_AT_ONCE,
  );
  signal.throwIfAborted();
  if (failures >= MOST_FAILURES) throw failure;
  return tally;
}
