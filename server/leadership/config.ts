import { z } from 'zod';
import { durationValue, listenValue } from '../../common/config/config-values.ts';
import { SECOND } from '../../common/time/duration.ts';

/** The server's `high_availability` section. It counts only with `database.hosts`. */
export const highAvailabilityConfig = z
  .strictObject({
    lease: durationValue.refine((ms) => ms >= 2 * SECOND, 'must be at least 2s').prefault('15s'),
    peer_listen: listenValue.optional(),
    peer_address: listenValue
      .refine((at) => !at || (at.host !== '' && at.port !== 0), 'needs a host and a port')
      .optional(),
  })
  .prefault({});
