import { z } from 'zod';
import { unavailable } from '../../../common/errors.ts';
import { systemClock } from '../../../common/time/clock.ts';
import { MINUTE } from '../../../common/time/duration.ts';
import type { Release } from './release.ts';
import { pairs, type ScyllaRest } from './rest.ts';

const AGREEMENT_LIMIT_MS = 2 * MINUTE;

export async function awaitSchema(rest: ScyllaRest, release: Release): Promise<void> {
  if (release.has('readBarrier')) return rest.send('POST', '/raft/read_barrier');

  // Without a read barrier, the best to be had is that all live nodes agree.
  const deadline = Date.now() + AGREEMENT_LIMIT_MS;
  for (;;) {
    const versions = await rest.get('/storage_proxy/schema_versions', pairs(z.array(z.string())));
    const live = versions.filter(({ key }) => key !== 'UNREACHABLE');
    if (live.length <= 1) return;
    if (Date.now() > deadline) {
      const groups = live.map(({ value }) => value.join(', ')).join(' against ');
      throw unavailable(
        `the nodes disagree on the schema (${groups}); see "nodetool describecluster"`,
      );
    }
    await systemClock.sleep(500);
  }
}
