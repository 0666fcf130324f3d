import { formatTable } from '../../../common/tables/table-name.ts';
import { HOUR } from '../../../common/time/duration.ts';
import { writeTime } from '../../../openapi/manager-api/wire-times.ts';
import type { TableDeadline } from '../../tasks/repair/deadlines.ts';
import { describeDeadlines } from '../report/wording.ts';
import { eventId, type Occurrence } from './event.ts';

const TYPES = { near: 'repair_deadline_near', overdue: 'repair_deadline_passed' } as const;
const TABLES_TO_LIST = 100;
// A repair ends its tables one after another, and so do their deadlines come.
const QUIET_MS = HOUR;

/** What has been said of a cluster's repair deadlines. It is stored. */
export type DeadlineTrouble = Partial<
  Record<keyof typeof TYPES, { tables: string[]; lastMessageAt: number }>
>;

/** One event for all the tables that have newly come near their deadline, and one for those past it. */
export function deadlineEvents(
  clusterId: string,
  tables: readonly TableDeadline[],
  before: DeadlineTrouble,
  now: number,
): { events: Occurrence[]; said: DeadlineTrouble } {
  const events: Occurrence[] = [];
  const said: DeadlineTrouble = {};
  for (const state of ['near', 'overdue'] as const) {
    const known = new Set(before[state]?.tables);
    const lastMessageAt = before[state]?.lastMessageAt ?? 0;
    const isKnown = (table: TableDeadline): boolean => known.has(formatTable(table));
    // A table that cannot be read for a while has not been repaired by that.
    const standing = tables.filter(
      (table) => isKnown(table) && [state, 'unknown'].includes(table.state),
    );
    const fresh =
      now - lastMessageAt < QUIET_MS
        ? []
        : tables.filter((table) => table.state === state && !isKnown(table));
    said[state] = {
      tables: [...standing, ...fresh].map(formatTable).sort(),
      lastMessageAt: fresh.length > 0 ? now : lastMessageAt,
    };
    if (fresh.length === 0) continue;
    const listed = fresh.map(({ keyspace, table, deadline }) => ({ keyspace, table, deadline }));
    events.push({
      id: eventId(TYPES[state], clusterId, listed),
      type: TYPES[state],
      time: writeTime(now),
      message: describeDeadlines(state, fresh),
      table_count: listed.length,
      tables: listed.slice(0, TABLES_TO_LIST),
    });
  }
  return { events, said };
}
