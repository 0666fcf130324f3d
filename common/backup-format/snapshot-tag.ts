import { invalid } from '../errors.ts';

const TAG = /^sm_(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)UTC$/;

/** The tag of a backup started at this time. Tags sort as text in time order. */
export function snapshotTagAt(ms: number): string {
  return `sm_${new Date(ms).toISOString().slice(0, 19).replace(/\D/g, '')}UTC`;
}

export function isSnapshotTag(text: string): boolean {
  const ms = timeIn(text);
  return !Number.isNaN(ms) && snapshotTagAt(ms) === text;
}

/** When the backup started, in milliseconds. */
export function snapshotTagTime(tag: string): number {
  if (!isSnapshotTag(tag)) {
    throw invalid(
      `invalid snapshot tag ${JSON.stringify(tag)}: tags look like sm_20260307020000UTC; see "sctool backup list"`,
    );
  }
  return timeIn(tag);
}

function timeIn(text: string): number {
  return TAG.test(text) ? Date.parse(text.replace(TAG, '$1-$2-$3T$4:$5:$6Z')) : NaN;
}
