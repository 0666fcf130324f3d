import type { TabletMap } from '../model/ring.ts';
import type { Keyspace, Table } from '../model/schema.ts';
import type { ScyllaNode } from '../node.ts';
import type { ClusterState } from '../state.ts';
import { MIN_TOKEN, overlap, type TokenRange } from '../token.ts';
import { chooseReplicas } from './placement.ts';

export function transitionOf(map: TabletMap | undefined, tablet: TokenRange): string | undefined {
  return [...(map?.transitions ?? [])].find(([range]) => overlap(range, tablet))?.[1];
}

export function isTopologyBusy(state: ClusterState): boolean {
  return state.tables.some(({ tablets }) => tablets && tablets.transitions.size > 0);
}

export function allocateTablets(state: ClusterState, keyspace: Keyspace, count: number): TabletMap {
  const tablets = 2 ** Math.ceil(Math.log2(count));
  const width = 2n ** 64n / BigInt(tablets);
  const owners = state.tokenOwners;
  const ranges = Array.from({ length: tablets }, (_, index) => ({
    start: index === 0 ? MIN_TOKEN : MIN_TOKEN + BigInt(index) * width - 1n,
    end: MIN_TOKEN + BigInt(index + 1) * width - 1n,
    replicas: chooseReplicas(rotatedInEachDc(owners, index), keyspace.replication),
  }));
  return { ranges, inRepair: new Map(), transitions: new Map() };
}

function rotatedInEachDc(nodes: ScyllaNode[], steps: number): ScyllaNode[] {
  return [...new Set(nodes.map(({ dc }) => dc))].flatMap((dc) => {
    const local = nodes.filter((node) => node.dc === dc);
    return [...local.slice(steps % local.length), ...local.slice(0, steps % local.length)];
  });
}

/** After a change of nodes or replication: keeps the replicas that can stay, and fills up. */
export function refillTablets(state: ClusterState, successor?: ScyllaNode): void {
  const owners = state.tokenOwners;
  for (const { tablets, keyspace } of state.tables) {
    for (const [index, tablet] of tablets?.ranges.entries() ?? []) {
      const staying = tablet.replicas.flatMap((node) =>
        owners.includes(node) ? node : (successor ?? []),
      );
      const candidates = new Set([...staying, ...rotatedInEachDc(owners, index)]);
      tablet.replicas = chooseReplicas([...candidates], keyspace.replication);
    }
  }
}

export function tabletsOf(table: Table): TabletMap {
  if (!table.tablets) throw new Error(`${table.keyspace.name}.${table.name} has no tablets`);
  return table.tablets;
}
