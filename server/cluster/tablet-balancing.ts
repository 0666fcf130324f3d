import { messageOf } from '../../common/errors.ts';
import { systemClock } from '../../common/time/clock.ts';
import { SECOND } from '../../common/time/duration.ts';
import { setTabletBalancing } from '../../openapi/node-api/node.ts';
import { BALANCING_STORED_WITHIN_MS } from '../../openapi/node-api/repair.ts';
import type { ClusterConnection } from './cluster-connection.ts';
import type { ChangeKind, Changes } from './journal.ts';

const LONGEST_PAUSE_MS = 10 * SECOND;

export const tabletBalancing: ChangeKind<{ wasEnabled: boolean }> = {
  name: 'tablet_balancing',
  describe: ({ wasEnabled }) => `tablet balancing is paused; it was ${wasEnabled ? 'on' : 'off'}`,
  async undo({ wasEnabled }, cluster) {
    if (wasEnabled) await setBalancing(cluster, true);
  },
};

/** Resolves once no tablet moves. `changes.undo(tabletBalancing)` ends the pause before the run does. */
export async function pauseTabletBalancing(
  cluster: ClusterConnection,
  changes: Changes,
  run: { signal: AbortSignal; notice(text: string): void },
): Promise<void> {
  await changes.make(tabletBalancing, 'cluster', {
    async read() {
      try {
        return { wasEnabled: await isEnabled(cluster) };
      } catch (error) {
        run.notice(
          `tablet balancing is assumed to have been on, and is turned on afterwards, because it cannot be read: ${messageOf(error)}`,
        );
        return { wasEnabled: true };
      }
    },
    apply: () => setBalancing(cluster, false, run.signal),
  });
}

/**
 * A node stores the setting, and then holds its reply while tablets are in repair, which can take
 * hours and moves none of them. So where CQL shows the switch to be complete, that is enough.
 */
async function setBalancing(
  cluster: ClusterConnection,
  enabled: boolean,
  runSignal?: AbortSignal,
): Promise<void> {
  const topology = await cluster.readTopology(runSignal);
  const was = topology.capabilities.tabletRepair
    ? await isEnabled(cluster).catch(() => undefined)
    : undefined;
  // If it still looks on, the pause that is being undone may yet be stored.
  const mayBeOvertaken = enabled && was === true;
  const overtakes = was !== undefined && !mayBeOvertaken;
  const over = new AbortController();
  const signal = AbortSignal.any([over.signal, ...(runSignal ? [runSignal] : [])]);

  async function seeComplete(): Promise<void> {
    if (mayBeOvertaken) await systemClock.sleep(BALANCING_STORED_WITHIN_MS, signal);
    for (let pauseMs = SECOND; ; pauseMs = Math.min(pauseMs * 1.5, LONGEST_PAUSE_MS)) {
      await systemClock.sleep(pauseMs, signal);
      if (await (enabled ? isEnabled(cluster) : isPaused(cluster)).catch(() => false)) return;
    }
  }

  const reply = topology.askAny((node) =>
    node.agent.call(setTabletBalancing, { enabled, overtakes }, { signal, once: true }),
  );
  await Promise.race(was === undefined ? [reply] : [reply, seeComplete()]).finally(() =>
    over.abort(),
  );
}

async function isEnabled(cluster: ClusterConnection): Promise<boolean> {
  const session = await cluster.cql();
  const [row] = await session.query('SELECT tablet_balancing_enabled FROM system.topology');
  return row?.tablet_balancing_enabled !== false;
}

/** Balancing is off, and repairs are all that the cluster is still doing to its tablets. */
async function isPaused(cluster: ClusterConnection): Promise<boolean> {
  const session = await cluster.cql();
  const [topology] = await session.query(
    'SELECT tablet_balancing_enabled, transition_state FROM system.topology',
  );
  if (topology?.tablet_balancing_enabled !== false) return false;
  // Repairs have this state too. Any other is that of a node that joins or leaves, or of a resize.
  if ((topology.transition_state ?? 'tablet migration') !== 'tablet migration') return false;
  const tablets = await session.query('SELECT transition FROM system.tablets');
  return tablets.every(({ transition }) => (transition ?? 'repair') === 'repair');
}
