import type { BackupRecord } from '../../../../common/backup-format/manifest.ts';
import { groupBy } from '../../../../common/group-by.ts';
import { shareOf } from '../../../cluster/coverage.ts';
import type { ReplicatedRange } from '../../../cluster/ring.ts';
import type { ClusterNode } from '../../../cluster/topology.ts';
import type { ClusterTable } from '../../../schema/live/table-inventory.ts';

/** What the nodes that take no part cost a backup, ring by ring. */
export class ThinSpots {
  /** The datacenter of each node, by host ID. */
  readonly #taking: Map<string, string>;
  readonly #down: Map<string, string>;
  readonly #withoutQuorum = new Set<string>();
  readonly #spread: NonNullable<BackupRecord['spread']> = [];

  constructor(taking: readonly ClusterNode[], down: readonly ClusterNode[]) {
    this.#taking = new Map(taking.map(({ hostId, dc }) => [hostId, dc]));
    this.#down = new Map(down.map(({ hostId, dc }) => [hostId, dc]));
  }

  readonly note = (ofTable: ClusterTable, ring: readonly ReplicatedRange[]): void => {
    const { keyspace, table, replication, internal } = ofTable;
    if (internal) return;
    if (ring.some(({ replicas }) => this.#missesQuorum(replicas)))
      this.#withoutQuorum.add(keyspace);
    if (new Set(this.#taking.values()).size < 2) return;
    const byDcs = groupBy(ring, ({ replicas }) =>
      [...new Set(replicas.flatMap((hostId) => this.#taking.get(hostId) ?? []))].sort().join('\n'),
    );
    this.#spread.push({
      keyspace,
      ...(replication === 'tablets' && { table }),
      parts: Array.from(byDcs, ([dcs, ranges]) => ({
        dcs: dcs.split('\n'),
        share: shareOf(ranges),
      })),
    });
  };

  toRecord(): Pick<BackupRecord, 'without_quorum' | 'spread'> {
    return {
      ...(this.#withoutQuorum.size > 0 && { without_quorum: [...this.#withoutQuorum].sort() }),
      ...(this.#spread.length > 0 && { spread: this.#spread }),
    };
  }

  /** Whether a write at `QUORUM` or `LOCAL_QUORUM` can have been acknowledged by down nodes alone. */
  #missesQuorum(replicas: readonly string[]): boolean {
    const inDcs = groupBy(replicas, (hostId) => this.#taking.get(hostId) ?? this.#down.get(hostId));
    return [replicas, ...inDcs.values()].some(
      (some) => 2 * some.filter((hostId) => this.#down.has(hostId)).length > some.length,
    );
  }
}
