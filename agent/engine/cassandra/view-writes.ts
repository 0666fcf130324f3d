import { z } from 'zod';
import { SECOND } from '../../../common/time/duration.ts';
import type { ViewWrites } from '../engine.ts';
import { exec, read, type Jolokia } from './jolokia.ts';
import { readStartTime, requireStarted } from './local-node.ts';
import { STORAGE_PROXY } from './mbeans.ts';

const metric = (name: string): string => `org.apache.cassandra.metrics:${name}`;

export function createViewWrites(jolokia: Jolokia): ViewWrites {
  return {
    async count() {
      await requireStarted(jolokia);
      // Some of these come into being only with their first use.
      const [unacknowledged = 0, tooLarge = 0, hints = 0, hintsSent = 0, timeoutMs = 0] =
        await jolokia.askAll(
          [
            read(metric('type=ClientRequest,scope=ViewWrite,name=ViewPendingMutations'), 'Value'),
            read(metric('type=CommitLog,name=OverSizedMutations'), 'Count'),
            read(metric('type=Storage,name=TotalHints'), 'Count'),
            read(metric('type=HintsService,name=HintsSucceeded'), 'Count'),
            read(STORAGE_PROXY, 'WriteRpcTimeout'),
          ],
          z.number(),
          0,
        );
      return {
        generation: String(await readStartTime(jolokia)),
        unacknowledged,
        tooLarge,
        postponed: hints - hintsSent,
        // A replay passes over what is younger than two write timeouts.
        repeatAfterMs: 2 * timeoutMs + SECOND,
      };
    },
    repeat: () =>
      jolokia.run(exec('org.apache.cassandra.db:type=BatchlogManager', 'forceBatchlogReplay')),
  };
}
