import { NOT_REPAIRABLE } from '../../common/text/not-repairable.ts';
import { formatDuration, HOUR, MINUTE, SECOND } from '../../common/time/duration.ts';
import type { RepairStatus } from '../../openapi/manager-api/repair.ts';
import { lines } from '../format/lines.ts';
import { left, table } from '../format/table.ts';
import { formatTime } from '../format/time.ts';

type TableStatus = RepairStatus['tables'][number];

export function renderRepairStatus({ tables }: RepairStatus): string {
  return lines(
    table(
      tables,
      [
        left('Keyspace', (row) => row.keyspace),
        left('Table', (row) => row.table),
        left('Last repair', (row) => formatTime(row.last_repair) || 'never'),
        left('Grace', grace),
        left('Time left', timeLeft),
        left('State', ({ state }) =>
          state === 'not_repairable' ? NOT_REPAIRABLE : state.replaceAll('_', ' '),
        ),
      ],
      { groupBy: (row) => row.keyspace },
    ),
  );
}

function grace({ tombstone_gc, gc_grace_seconds }: TableStatus): string {
  if (tombstone_gc && tombstone_gc !== 'timeout') return `tombstone_gc ${tombstone_gc}`;
  return gc_grace_seconds === null ? '-' : formatDuration(gc_grace_seconds * SECOND);
}

function timeLeft({ seconds_left }: TableStatus): string {
  if (seconds_left === null) return '-';
  const ms = Math.abs(seconds_left) * SECOND;
  const span = formatDuration(ms > HOUR ? ms - (ms % MINUTE) : ms);
  return seconds_left < 0 ? `${span} overdue` : span;
}
