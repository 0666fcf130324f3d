import { formatDuration, SECOND } from '../../common/time/duration.ts';
import type { RecoveryPoint } from '../../openapi/manager-api/restore.ts';
import type { Lines } from '../format/lines.ts';
import { formatTime } from '../format/time.ts';

/** The moment that `--at` has found, and what a restore to it lacks. */
export function pointLines(point: RecoveryPoint | undefined): Lines {
  if (!point) return false;
  const { at, began, estimated } = point;
  const span = formatDuration(Math.ceil((Date.parse(at) - Date.parse(began)) / SECOND) * SECOND);
  return [
    `Data as of:\t${inBothZones(began)}${estimated ? ' or later: the tag is only a lower bound' : ''}`,
    `Not in it:\tup to ${span} of writes before ${inBothZones(at)}, and all since`,
  ];
}

function inBothZones(time: string): string {
  return `${formatTime(time)} (${new Date(time).toISOString().slice(0, 19)}Z)`;
}
