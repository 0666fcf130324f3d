import {
  compareTokens,
  MAX_TOKEN,
  MIN_TOKEN,
  type TokenRange,
} from '../../../../common/tables/token.ts';
import type { ClusterTable } from '../../../schema/live/table-inventory.ts';
import { dashedId } from '../../../schema/live/table-settings.ts';
import { firstIndex } from '../plan/token-set.ts';
import type { RepairRun } from '../run-state.ts';

/**
 * What a tablet's last unfiltered repair left behind; nothing if there was none. Its `time` is that
 * of the flush of hints before it, and 0 without one, as in every `tombstone_gc` mode but `repair`.
 */
interface RepairStamp extends TokenRange {
  time?: number;
  writtenAt?: bigint;
}

/** Gives the tablet that holds a token. */
export type RepairTimes = (token: bigint) => RepairStamp;

/**
 * The part of a tablet that was surely repaired between two readings. A merged tablet takes the
 * later time of its halves, so its time proves nothing about either. A split or merge writes times
 * again, but never a 0: only a repair does that.
 */
export function repairedBetween(
  before: RepairTimes,
  after: RepairTimes,
  token: bigint,
): TokenRange[] {
  const [was, is] = [before(token), after(token)];
  const isNew =
    is.time === 0 ? (is.writtenAt ?? 0n) > (was.writtenAt ?? 0n) : (is.time ?? 0) > (was.time ?? 0);
  return isNew && is.start >= was.start && is.end <= was.end ? [is] : [];
}

/** Gives a function that reads the table's repair times, or undefined whenever CQL cannot tell. */
export function watchRepairTimes(
  run: RepairRun,
  table: ClusterTable,
): () => Promise<RepairTimes | undefined> {
  let id: string | undefined;

  async function read(): Promise<RepairTimes | undefined> {
    const session = await run.setup.cluster.cql();
    id ??= run.view.settingsOf(table)?.id;
    if (id === undefined) return undefined;
    const rows = await session.query<{
      last_token: bigint | null;
      repair_time: Date | null;
      written_at: bigint | null;
    }>(
      'SELECT last_token, repair_time, WRITETIME(repair_time) AS written_at FROM system.tablets WHERE table_id = ?',
      [dashedId(id)],
    );
    const tablets = rows
      .flatMap(({ last_token: end, repair_time: time, written_at: writtenAt }) =>
        end === null ? [] : { end, time: time?.getTime(), writtenAt: writtenAt ?? undefined },
      )
      .sort((a, b) => compareTokens(a.end, b.end));
    if (tablets.at(-1)?.end !== MAX_TOKEN) return undefined;
    return (token) => {
      const index = firstIndex(tablets.length, (at) => tablets[at]!.end >= token);
      return { start: tablets[index - 1]?.end ?? MIN_TOKEN, ...tablets[index]! };
    };
  }

  return async () => {
    if (!run.view.hasCql) return undefined;
    // The first failure may only be that of a session on a node that has since gone down.
    return read()
      .catch(read)
      .catch((error: unknown) => {
        run.setup.context.log.warn({ err: error }, 'cannot read the repair times of tablets');
        return undefined;
      });
  };
}
