import { mapSettled } from '../../../../common/concurrency.ts';
import { clearScratchKeyspaces } from '../../../../openapi/node-api/node.ts';
import type { Pins } from '../../../catalogue/pins.ts';
import type { ChangeKind } from '../../../cluster/journal.ts';
import { requireLive } from '../../../cluster/topology.ts';
import { changeSchema } from '../../../schema/live/change-schema.ts';
import { readStrategies } from '../../../schema/live/table-settings.ts';
import { dropStatement } from '../../../schema/schema.ts';

/** Their names are the run's own, so whatever has one was made by it. */
export const scratchKeyspaces: ChangeKind<{ keyspaces: string[] }> = {
  name: 'drill_keyspaces',
  describe: ({ keyspaces }) => `a drill's copies take up disk space in ${keyspaces.join(', ')}`,
  async undo({ keyspaces }, cluster) {
    const existing = await readStrategies(cluster);
    for (const name of keyspaces.filter((keyspace) => existing.has(keyspace)))
      await changeSchema(cluster, dropStatement({ kind: 'keyspace', keyspace: name, name }));
    // A node that is down takes its snapshot of them when it returns.
    const nodes = requireLive((await cluster.readTopology()).nodes);
    await mapSettled(nodes, ({ agent }) => agent.call(clearScratchKeyspaces, { keyspaces }));
  },
};

/** In the journal, so that a drill which crashed does not keep its backup for ever. */
export function pinnedBackup(pins: Pins): ChangeKind<{ tag: string; taskId: string }> {
  return {
    name: 'drill_pin',
    describe: ({ tag }) => `a drill keeps backup ${tag} from being purged`,
    undo: ({ tag, taskId }) => pins.release(tag, taskId),
  };
}
