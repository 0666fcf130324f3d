import type { ScyllaNode } from '../node.ts';
import type { Keyspace, Table } from '../schema/model.ts';
import type { ClusterState } from '../state.ts';
import { moveData } from '../storage/replicas.ts';
import { chooseReplicas, type RingRange } from './placement.ts';
import { MIN_TOKEN, overlap, type TokenRange } from './token.ts';

export interface Tablet extends RingRange {
  /** When hints were flushed for its last unfiltered repair; 1970 if they were not. */
  repairTime?: Date;
  /** The write time of that cell, in microseconds. */
  repairTimeWrittenAt?: number;
}

/** Colocated tables share their base table's. */
export interface TabletMap {
  ranges: Tablet[];
  /** What repair requests have yet to do, and their task IDs. */
  inRepair: Map<TokenRange, string>;
  /** What the topology coordinator is in the middle of. */
  transitions: Map<TokenRange, 'repair' | 'migration'>;
}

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

export function splitTablets(table: Table): void {
  const map = tabletsOf(table);
  const half = 2n ** 63n / BigInt(map.ranges.length);
  map.ranges = map.ranges.flatMap((tablet) => [
    { ...tablet, end: tablet.end - half, ...rewritten(tablet) },
    { ...tablet, start: tablet.end - half, ...rewritten(tablet) },
  ]);
}

/** A resize writes every row of the table's map again, and leaves a time of 1970 out. */
function rewritten({ repairTime }: Tablet): Pick<Tablet, 'repairTime' | 'repairTimeWrittenAt'> {
  return repairTime?.getTime()
    ? { repairTime, repairTimeWrittenAt: Date.now() * 1000 }
    : { repairTime: undefined, repairTimeWrittenAt: undefined };
}

export function mergeTablets(state: ClusterState, table: Table): void {
  const map = tabletsOf(table);
  if (map.ranges.length === 1) throw new Error(`${table.name} has only one tablet`);
  moveData(state, () => {
    map.ranges = map.ranges.flatMap((left, index, all) => {
      const right = all[index + 1];
      if (index % 2 === 1 || !right) return [];
      // ScyllaDB keeps the later time, though the other half may not have been repaired then.
      const later = (left.repairTime ?? 0) > (right.repairTime ?? 0) ? left : right;
      return [{ ...left, end: right.end, ...rewritten(later) }];
    });
  });
}

/** Moves one replica of a tablet within its datacenter. */
export function migrateTablet(
  state: ClusterState,
  table: Table,
  index: number,
  { from, to }: { from?: ScyllaNode; to?: ScyllaNode },
): void {
  const tablet = tabletsOf(table).ranges[index];
  if (!tablet) throw new Error(`${table.name} has no tablet ${index}`);
  const free = (to ? [to] : state.tokenOwners).filter((node) => !tablet.replicas.includes(node));
  for (const source of tablet.replicas.filter((node) => node === (from ?? node))) {
    const target = free.find((node) => node.dc === source.dc);
    if (!target) continue;
    return moveData(state, () => {
      tablet.replicas = tablet.replicas.map((node) => (node === source ? target : node));
    });
  }
  throw new Error(`no replica of tablet ${index} of ${table.name} has a free node to move to`);
}
