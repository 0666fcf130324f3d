import type { Tablet } from '../model/ring.ts';
import type { Table } from '../model/schema.ts';
import type { ScyllaNode } from '../node.ts';
import { tabletsOf } from '../ring/tablets.ts';
import type { ClusterState } from '../state.ts';
import { moveData } from './replicas.ts';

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
