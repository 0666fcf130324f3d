import { NIL } from 'uuid';
import { refuseMixing } from '../backup/encryption-marks.ts';
import { probeLocation } from '../backup/probe-location.ts';
import type { Session } from './session.ts';

/** The check that every backup starts with. No cluster is known here, so it uses the nil ID. */
export async function checkLocation({ bucket, signal }: Session): Promise<void> {
  await refuseMixing(bucket, { signal });
  await probeLocation(bucket, NIL, { signal });
}
