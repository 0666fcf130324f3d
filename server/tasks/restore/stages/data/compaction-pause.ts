import { mapSettled } from '../../../../../common/concurrency.ts';
import { messageOf } from '../../../../../common/errors.ts';
import type { TableName } from '../../../../../common/tables/table-name.ts';
import { SECOND } from '../../../../../common/time/duration.ts';
import { describeNode, getAutoCompaction } from '../../../../../openapi/node-api/node.ts';
import type { LiveNode } from '../../../../cluster/topology.ts';
import { pausedCompaction, setCompaction } from '../../changes/node-changes.ts';
import type { Run } from '../../run-state.ts';

const CHECK_EVERY_MS = 5 * SECOND;

/** Keeps compaction of the tables off on every node, since every node receives rows. */
export class CompactionPause {
  readonly #run: Run;
  readonly #tables: TableName[];
  /** By host ID: the start of the node at which compaction was last turned off. */
  readonly #generations = new Map<string, string>();

  constructor(run: Run, tables: TableName[]) {
    this.#run = run;
    this.#tables = tables;
  }

  async begin(node: LiveNode): Promise<void> {
    const { changes, signal } = this.#run;
    const { hostId, address, agent } = node;
    const tables = this.#tables;
    if (tables.length === 0) return;
    // An earlier restore's pause would be read as the operator's setting.
    await changes.undo(pausedCompaction, hostId);
    await changes.make(pausedCompaction, hostId, {
      async read() {
        const isOn = await agent.call(getAutoCompaction, { tables }, { signal });
        return {
          hostId,
          address,
          wasOn: tables.filter((_, at) => isOn[at]),
          wasOff: tables.filter((_, at) => !isOn[at]),
        };
      },
      apply: () => setCompaction(node, tables, false),
    });
    this.#generations.set(hostId, node.description.generation);
  }

  /** A node forgets the setting when it restarts. One that does not answer is left for next time. */
  async renew(nodes: readonly LiveNode[], signal: AbortSignal): Promise<void> {
    if (this.#tables.length === 0) return;
    await mapSettled(nodes, async (node) => {
      try {
        const { generation } = await node.agent.call(describeNode, {}, { signal, once: true });
        if (generation === this.#generations.get(node.hostId)) return;
        await setCompaction(node, this.#tables, false);
        this.#generations.set(node.hostId, generation);
      } catch (error) {
        this.#run.context.log.debug(`cannot check for a restart: ${messageOf(error)}`);
      }
    });
  }

  /** Resolves when the signal is aborted. */
  async keepRenewing(nodes: () => readonly LiveNode[], signal: AbortSignal): Promise<void> {
    for (;;) {
      await this.#run.needs.clock.sleep(CHECK_EVERY_MS, signal).catch(() => undefined);
      if (signal.aborted) return;
      await this.renew(nodes(), signal);
    }
  }
}
