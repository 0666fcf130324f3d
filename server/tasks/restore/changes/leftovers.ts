import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import type { Capabilities } from '../../../../openapi/node-api/node.ts';
import type { ChangeKind, Journal, JournalEntry } from '../../../cluster/journal.ts';
import type { ClusterTable } from '../../../schema/live/table-inventory.ts';
import type { Store } from '../../../store/store.ts';
import { finishedSchemas, tablesOf } from './created-schema.ts';
import { baseOf, droppedView, type View } from './dropped-views.ts';
import { heldTombstones, isHolding, ruleOf, type HeldTombstones } from './held-tombstones.ts';
import { truncatedTable, type TruncatedTable } from './truncated-tables.ts';
import { unconfirmedViews, type UnconfirmedViews } from './unconfirmed-views.ts';

/** What restores that have not finished, of any task, keep changed on the cluster. */
export interface Leftovers {
  views: View[];
  tombstones: HeldTombstones[];
  unconfirmed: UnconfirmedViews[];
  truncated: JournalEntry<TruncatedTable>[];
  /** The tasks that made the changes. */
  owners: JournalEntry['owners'];
  /** By table: the tasks that keep its tombstones, and so may have loaded rows that need a repair. */
  holders: Map<string, JournalEntry['owners']>;
}

export async function readLeftovers(
  journal: Journal,
  cluster: { settings: { id: string } },
): Promise<Leftovers> {
  const entries = await journal.outstanding(cluster.settings.id);
  const of = <Undo>({ name }: ChangeKind<Undo>): JournalEntry<Undo>[] =>
    entries.filter(({ kind }) => kind === name) as JournalEntry<Undo>[];
  const [views, tombstones, unconfirmed] = [
    of(droppedView),
    of(heldTombstones),
    of(unconfirmedViews),
  ];
  const truncated = of(truncatedTable);
  return {
    truncated,
    views: views.map(({ undo }) => undo),
    tombstones: tombstones.map(({ undo }) => undo),
    unconfirmed: unconfirmed.map(({ undo }) => undo),
    owners: [...views, ...tombstones, ...unconfirmed, ...truncated].flatMap(({ owners }) => owners),
    holders: new Map(tombstones.map(({ subject, owners }) => [subject, owners])),
  };
}

/** From a restore's first change to them, until it is finished or rolled back. */
export async function tablesBeingRestored(
  { journal, store }: { journal: Journal; store: Store },
  id: string,
): Promise<TableName[]> {
  const { tombstones, views, truncated } = await readLeftovers(journal, { settings: { id } });
  const created = await store.list(finishedSchemas, id);
  const tables = [
    ...tombstones,
    ...views.map(baseOf),
    ...truncated.map(({ undo }) => undo),
    ...created.flatMap(({ value }) => (value.awaitsData ? tablesOf(value) : [])),
  ];
  return [
    ...new Map(
      tables.map(({ keyspace, table }) => [formatTable({ keyspace, table }), { keyspace, table }]),
    ).values(),
  ];
}

/** The users' tables that have the setting which a restore gives them, with no record of that. */
export function withRestoreSettings<Table extends ClusterTable>(
  tables: readonly Table[],
  { tombstoneGc }: Pick<Capabilities, 'tombstoneGc'>,
  { holders }: Leftovers,
): Table[] {
  return tables.filter(
    ({ settings, internal, companion, baseTable, ...name }) =>
      settings &&
      !(internal ?? companion ?? baseTable) &&
      isHolding(ruleOf(settings, tombstoneGc)) &&
      !holders.has(formatTable(name)),
  );
}
