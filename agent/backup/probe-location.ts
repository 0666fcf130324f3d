import { v1 as timeUuid } from 'uuid';
import { failed } from '../../common/errors.ts';
import { HOUR } from '../../common/time/duration.ts';
import type { Bucket, CallOptions, StoredObject } from '../bucket/bucket.ts';
import { readObject } from '../bucket/object-reads.ts';
import { deleteUnlessProtected } from './protection.ts';

const PROBE_LIFE_MS = HOUR;

/**
 * Writes, lists, reads and deletes a small object, under a name that no other probe uses. It also
 * deletes the cluster's old probes, which only a crash leaves.
 */
export async function probeLocation(
  bucket: Bucket,
  clusterId: string,
  options?: CallOptions,
): Promise<void> {
  const directory = `.permission-check/cluster/${clusterId}`;
  const key = `${directory}/${timeUuid()}/probe`;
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
    const old = probes.filter(({ modifiedAt }) => modifiedAt < own.modifiedAt - PROBE_LIFE_MS);
    await bucket
      .delete(
        old.map((object) => object.key),
        options,
      )
      .catch(() => undefined);
  } finally {
    await deleteUnlessProtected(bucket, key);
  }
}
