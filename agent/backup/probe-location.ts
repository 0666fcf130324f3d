import { v1 as timeUuid } from 'uuid';
import { conflict, failed, kindOf } from '../../common/errors.ts';
import { HOUR, MINUTE } from '../../common/time/duration.ts';
import type { ProbeRequest } from '../../openapi/node-api/backup.ts';
import type { Bucket, CallOptions, StoredObject } from '../bucket/bucket.ts';
import { readObject } from '../bucket/object-reads.ts';
import { deleteUnlessProtected } from './protection.ts';

const PROBE_LIFE_MS = HOUR;
const PROBE_LOCK_MS = 10 * MINUTE;

/**
 * Writes, lists, reads and deletes a small object, under a name that no other probe uses. It also
 * deletes the cluster's old probes, which a crash, a failed check or a lock leaves.
 */
export async function probeLocation(
  bucket: Bucket,
  clusterId: string,
  { locks, witness, ...options }: CallOptions & Pick<ProbeRequest, 'locks' | 'witness'> = {},
): Promise<void> {
  const directory = `.permission-check/cluster/${clusterId}`;
  const keyOf = (name: string): string => `${directory}/${name}/probe`;
  const key = keyOf(witness?.action === 'leave' ? witness.name : timeUuid());
  let leftovers = [key];
  const content = Buffer.from(key);
  await bucket.put(key, content, options);
  try {
    const probes: StoredObject[] = [];
    for await (const object of bucket.list(directory, options)) probes.push(object);
    const own = probes.find((object) => object.key === key);
    if (!own) throw failed(`${bucket.name} does not list an object that was just written`);
    if (!content.equals(await readObject(bucket, key, options))) {
      throw failed(`${bucket.name} returns other bytes than were written`);
    }
    if (witness && !probes.some((object) => object.key === keyOf(witness.name))) {
      throw conflict(
        `this node does not see what another wrote to ${bucket.name}; give their agents the same endpoint, or mount the same directory on each`,
      );
    }
    if (locks === 'hold') await bucket.locks?.setHold(key, false, options);
    if (locks === 'retention') {
      const until = own.modifiedAt + PROBE_LOCK_MS;
      await bucket.locks
        ?.retain(key, { mode: 'unlocked', until }, options)
        .catch((error: unknown) => {
          // The bucket's own default has locked it for longer.
          if (kindOf(error) !== 'conflict') throw error;
        });
    }
    if (witness?.action === 'leave') leftovers = [];
    if (witness?.action === 'take') leftovers.push(keyOf(witness.name));
    const old = probes.filter(({ modifiedAt }) => modifiedAt < own.modifiedAt - PROBE_LIFE_MS);
    await bucket
      .delete(
        old.map((object) => object.key),
        options,
      )
      .catch(() => undefined);
  } finally {
    for (const leftover of leftovers) await deleteUnlessProtected(bucket, leftover);
  }
}
