import type { SampledRow, SampledTable, Samples } from '../../common/backup-format/samples-file.ts';
import { mapSettled } from '../../common/concurrency.ts';
import type { TableName } from '../../common/tables/table-name.ts';
import { CqlRefusal } from '../cluster/cql-session.ts';
import { cqlCodeOf } from '../store/cql/driver-errors.ts';
import type { ReadLevel } from './consistency.ts';
import { judgeSample, provesRow, type SharedColumn, type Verdict } from './judge-sample.ts';
import { RowReader, SEARCH_DEPTH } from './row-reader.ts';
import { READS_AT_ONCE, type SampleSession } from './sample-session.ts';
import { readDropTimes, readLayout } from './table-layout.ts';

const MOST_FAILURES = 8;
// A replica has given up on this one read, as it does among too many tombstones.
const READ_FAILURE = 0x1300;

export interface Tally {
  found: number;
  /** Of `found`: those whose absence would have been certain. */
  proven: number;
  /** Of `found`: those that have a later value. */
  overwritten: number;
  lost: number;
  /** Of `lost`: those that may only lie behind later rows, if the table has any. */
  behind: number;
  doubtful: number;
  /** Rows among too many tombstones, or too large, to be read. */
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
        return await reader.find(sample, SEARCH_DEPTH.restore);
      } catch (error) {
        if (error instanceof Error && cqlCodeOf(error.cause) === READ_FAILURE) break;
        failures += error instanceof CqlRefusal ? MOST_FAILURES : 1;
        failure = error;
      }
    }
    return 'unknown';
  }

  const tally: Tally = {
    found: 0,
    proven: 0,
    overwritten: 0,
    lost: 0,
    behind: 0,
    doubtful: 0,
    unknown: 0,
  };
  const judge = (sample: SampledRow, found?: SampledRow): Verdict =>
    judgeSample(
      sample,
      found,
      { sampled: samples.columns, shared },
      { readAt, now: session.now() },
    );
  await mapSettled(
    samples.rows,
    async (sample) => {
      // What has expired is not even looked for, since its partition may be all tombstones.
      if (judge(sample) === 'excused') return;
      const found = await find(sample);
      if (found === 'unknown') {
        tally.unknown++;
        return;
      }
      const verdict = judge(sample, found === 'not in front' ? undefined : found);
      if (verdict === 'excused') return;
      if (verdict === 'doubtful' || (verdict === 'lost' && isWeak)) {
        tally.doubtful++;
      } else if (verdict === 'lost') {
        tally.lost++;
        if (found === 'not in front') tally.behind++;
      } else {
        tally.found++;
        if (verdict === 'overwritten') tally.overwritten++;
        if (!isWeak && shared.some((column) => provesRow(column) && sample.cells[column.at]))
          tally.proven++;
      }
    },
    READS_AT_ONCE,
  );
  signal.throwIfAborted();
  if (failures >= MOST_FAILURES) throw failure;
  return tally;
}
