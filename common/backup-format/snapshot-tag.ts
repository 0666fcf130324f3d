import { invalid } from '../errors.ts';

const TAG = /^sm_(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)UTC$/;

/** The tag of a backup started at this time. Tags sort as text in time order. */
export function snapshotTagAt(ms: number): string {
  return `sm_${new Date(ms).toISOString().slice(0, 19).replace(/\D/g, '')}UTC`;
}

export function isSnapshotTag(text: string): boolean {
  return !Number.isNaN(timeIn(text));
}

/** When the backup started, in milliseconds. */
export function snapshotTagTime(tag: string): number {
  const time = timeIn(tag);
  if (Number.isNaN(time)) {
    throw invalid(
      `invalid snapshot tag ${JSON.stringify(tag)}: tags look like sm_20260307020000UTC; see "sctool backup list"`,
    );
  }
  return time;
}

function timeIn(text: string): number {
  const [, year, month, day, hour, minute, second] = TAG.exec(text) ?? [];
  const date = new Date(`${year}-${month}-${day}T${hour}:${minute}:${second}Z`);
  // The parser takes 30 February, and 24:00, for a time on another day.
  return date.getUTCDate() === Number(day) ? date.getTime() : NaN;
}
