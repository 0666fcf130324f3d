import {
  describeReplication,
  replicaCount,
  strategyOf,
  usesTablets,
} from '../../../schema/replication.ts';
import type { SchemaObject } from '../../../schema/schema.ts';
import type { NodesMapping } from '../options.ts';

/** Why a keyspace's rows may not belong on the twins of the nodes that had them. */
export interface Mismatch {
  reason: string;
  /** The replicas are known to differ, as against not known to be equal. */
  isCertain: boolean;
}

const BY_RING = ['SimpleStrategy', 'NetworkTopologyStrategy'];
const KNOWN = [...BY_RING, 'EverywhereStrategy', 'LocalStrategy'];

/**
 * Undefined only if each row has the twins of its old replicas as its replicas now. `twins` covers
 * the cluster, and the whole of the backup's ring unless `lacksDcs`.
 */
export function compareReplicas(
  name: string,
  { before, now }: { before: SchemaObject | undefined; now: SchemaObject | undefined },
  { twins, lacksDcs }: { twins: NodesMapping; lacksDcs: boolean },
): Mismatch | undefined {
  const doubt = (what: string): Mismatch => ({
    reason: `keyspace ${name} ${what}`,
    isCertain: false,
  });
  const fact = (what: string): Mismatch => ({ ...doubt(what), isCertain: true });
  if (!before || !now) return doubt('has no replication on record in the backup');
  if (usesTablets(now)) return fact('uses tablets');
  if (usesTablets(before)) return doubt('used tablets');
  for (const keyspace of [before, now]) {
    // As in '3/1', where one of three replicas keeps rows only until they are repaired.
    if (!KNOWN.includes(strategyOf(keyspace)) || /\d\/[1-9]/.test(describeReplication(keyspace)))
      return doubt('has transient replicas or a strategy of its own');
  }
  for (const [from, to] of new Map(twins.map(({ source, target }) => [source.dc, target.dc]))) {
    const [had, has] = [replicaCount(before, new Set([from])), replicaCount(now, new Set([to]))];
    if (had !== has) return fact(`had ${had} replicas in ${from} and has ${has} in ${to}`);
  }
  const [was, is] = [strategyOf(before), strategyOf(now)];
  const agree =
    BY_RING.includes(was) && BY_RING.includes(is) && strategiesAgree(twins, replicaCount(now));
  if (was !== is && !agree) return fact('had another replication strategy');
  if (was === 'SimpleStrategy' && lacksDcs)
    return doubt('was spread over datacenters that are left out');
  return undefined;
}

/** Whether `SimpleStrategy` and `NetworkTopologyStrategy` choose the same replicas on these nodes. */
function strategiesAgree(twins: NodesMapping, replicas: number): boolean {
  const haveOne = (place: 'dc' | 'rack'): boolean =>
    new Set(twins.map(({ target }) => target[place])).size === 1;
  return haveOne('dc') && (haveOne('rack') || replicas === 1 || replicas >= twins.length);
}
