import { randomUUID } from 'node:crypto';
import { formatStorage, type Location } from '../../../../common/backup-format/location.ts';
import { forEachUntilFailure, mapSettled } from '../../../../common/concurrency.ts';
import { groupBy } from '../../../../common/group-by.ts';
import { probeLocation, type ProbeRequest } from '../../../../openapi/node-api/backup.ts';
import { siteKey } from '../../../catalogue/sites.ts';
import type { LiveNode } from '../../../cluster/topology.ts';
import type { BackupOptions } from '../options.ts';
import type { NodeKeys } from './check-keys.ts';

const PROBES_AT_ONCE = 32;

type Prober = LiveNode & { location: Location };

/** Finds before the snapshot what would otherwise fail after the upload. */
export async function probeLocations(
  clusterId: string,
  nodes: readonly Prober[],
  { method, lockMode }: BackupOptions,
  signal: AbortSignal,
): Promise<NodeKeys[]> {
  const answers = new Map<Prober, Pick<NodeKeys, 'keyIds' | 'encrypts'>>();
  const probe = async (node: Prober, more: Partial<ProbeRequest>): Promise<void> => {
    const { agent, location } = node;
    const answer = await agent.call(
      probeLocation,
      { location: formatStorage(location), clusterId, method, ...more },
      { signal },
    );
    answers.set(node, answer);
  };
  const locks =
    lockMode === 'disabled' ? undefined : lockMode === 'event-based-hold' ? 'hold' : 'retention';
  const sites = groupBy(nodes, ({ location, dc }) => siteKey(location, dc));
  await mapSettled(sites.values(), async ([first, ...others]) => {
    if (!first) return;
    const last = others.pop();
    if (!last) return probe(first, { locks });
    const name = randomUUID();
    await probe(first, { locks, witness: { name, action: 'leave' } });
    // One failure says it all, and a hundred of them would hide it.
    await forEachUntilFailure(
      others,
      (node) => probe(node, { witness: { name, action: 'see' } }),
      PROBES_AT_ONCE,
    );
    return probe(last, { witness: { name, action: 'take' } });
  });
  return nodes.map((node) => ({ ...node, ...answers.get(node) }));
}
