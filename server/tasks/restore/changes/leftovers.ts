import type { ClusterConnection } from '../../../cluster/cluster-connection.ts';
import type { ChangeKind, Journal, JournalEntry } from '../../../cluster/journal.ts';
import { droppedView, type View } from './dropped-views.ts';
import { heldTombstones, type HeldTombstones } from './held-tombstones.ts';
import { unconfirmedViews, type UnconfirmedViews } from './unconfirmed-views.ts';

/** What restores that have not finished, of any task, keep changed on the cluster. */
export interface Leftovers {
  views: View[];
  tombstones: HeldTombstones[];
  unconfirmed: UnconfirmedViews[];
  /** The tasks that made the changes. */
  owners: JournalEntry['owners'];
  /** By table: the tasks that keep its tombstones, and so may have loaded rows that need a repair. */
  holders: Map<string, JournalEntry['owners']>;
}

export async function readLeftovers(
  journal: Journal,
  cluster: ClusterConnection,
): Promise<Leftovers> {
  const entries = await journal.outstanding(cluster.settings.id);
  const of = <Undo>({ name }: ChangeKind<Undo>): JournalEntry<Undo>[] =>
    entries.filter(({ kind }) => kind === name) as JournalEntry<Undo>[];
  const [views, tombstones, unconfirmed] = [
    of(droppedView),
    of(heldTombstones),
    of(unconfirmedViews),
  ];
  return {
    views: views.map(({ undo }) => undo),
    tombstones: tombstones.map(({ undo }) => undo),
    unconfirmed: unconfirmed.map(({ undo }) => undo),
    owners: [...views, ...tombstones, ...unconfirmed].flatMap(({ owners }) => owners),
    holders: new Map(tombstones.map(({ subject, owners }) => [subject, owners])),
  };
}
