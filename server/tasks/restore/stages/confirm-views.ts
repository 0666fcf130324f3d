import { mapSettled } from '../../../../common/concurrency.ts';
import { failed } from '../../../../common/errors.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { flushKeyspaces } from '../../../../openapi/node-api/restore.ts';
import type { ClusterConnection } from '../../../cluster/cluster-connection.ts';
import { CqlRefusal } from '../../../cluster/cql-session.ts';
import { requireLive, type LiveNode } from '../../../cluster/topology.ts';
import { readLiveSchema } from '../../../schema/live/definitions.ts';
import type { Schema } from '../../../schema/schema.ts';
import { subjectOf, viewsIn, type View } from '../changes/dropped-views.ts';
import { readLeftovers } from '../changes/leftovers.ts';
import { unconfirmedViews, type ViewWriteMarks } from '../changes/unconfirmed-views.ts';
import { loadFillsViews } from '../plan/read-originals.ts';
import type { RestorePlan } from '../plan/restore-plan.ts';
import type { Run } from '../run-state.ts';
import { lossBetween, markViewWrites, settleViewWrites } from './view-writes.ts';
import { buildViews, dropRecorded, recordIfItReturns } from './views.ts';

/** Before the first load: notes how the nodes' writes to views stand, where the load fills views. */
export async function doubtViews(run: Run, { capabilities, nodes }: RestorePlan): Promise<void> {
  const { changes, cluster, ledger, signal } = run;
  if (!loadFillsViews(capabilities)) return;
  const live = await readLiveSchema(cluster);
  const tables = ledger.preparedTables.filter((table) => viewsOf(live, table).length > 0);
  if (tables.length === 0) return;
  const { holders } = await readLeftovers(run.needs.journal, run.cluster);
  const marks = await markViewWrites(nodes, signal);
  for (const table of tables) {
    const subject = formatTable(table);
    await changes.make(unconfirmedViews, subject, {
      // Of a load that was begun without marks, nothing can be told.
      read: () => Promise.resolve({ ...table, marks: holders.has(subject) ? {} : marks }),
      apply: () => Promise.resolve(),
    });
  }
}

/**
 * Sees to it that the views which the load filled are whole, by building them anew if they missed
 * a write, and that nothing which the restore wrote is only in the nodes' memory.
 */
export async function confirmViews(run: Run): Promise<void> {
  const { changes, cluster, context, ledger, options, signal } = run;
  const doubted = options.rollback
    ? (await readLeftovers(run.needs.journal, run.cluster)).unconfirmed
    : (await changes.entries(unconfirmedViews)).map(({ undo }) => undo);
  if (options.force) {
    for (const table of doubted) {
      context.notice(`${unconfirmedViews.describe(table)}; drop them and create them again`);
      await changes.undo(unconfirmedViews, formatTable(table));
    }
    return;
  }
  const written = [...ledger.preparedTables, ...ledger.state.views, ...doubted];
  if (written.length === 0) return;
  const nodes = requireLive((await cluster.readTopology(signal)).nodes);
  if (doubted.length === 0) return flush(run, nodes, written);

  const live = await readLiveSchema(cluster);
  const bypass = await whyLoadsPassViewsBy(cluster);
  const losses = new Map<string, string | undefined>();
  // Tables that were loaded together have the same marks, and so share one wait.
  for (const { marks } of doubted) {
    const key = JSON.stringify(marks);
    if (losses.has(key)) continue;
    losses.set(key, bypass ?? (await secure(run, nodes, marks, written)));
  }
  for (const table of doubted) {
    const loss = losses.get(JSON.stringify(table.marks));
    for (const view of loss === undefined ? [] : viewsOf(live, table)) {
      context.notice(`view ${view.keyspace}.${view.name} is built anew, because ${loss}`);
      await rebuild(run, nodes, view);
    }
    await changes.undo(unconfirmedViews, formatTable(table));
  }
  await flush(run, nodes, written);
}

function viewsOf(live: Schema, table: TableName): View[] {
  return viewsIn(live, [table]).filter(({ type }) => type === 'view');
}

/** Gives the reason if a write since the marks is not safely on the disk of its replica. */
async function secure(
  run: Run,
  nodes: LiveNode[],
  marks: ViewWriteMarks,
  written: readonly { keyspace: string }[],
): Promise<string | undefined> {
  const loss = await settleViewWrites(run, nodes, marks);
  if (loss) return loss;
  await flush(run, nodes, written);
  return lossBetween(nodes, marks, await markViewWrites(nodes, run.signal));
}

async function flush(
  { signal }: Run,
  nodes: LiveNode[],
  written: readonly { keyspace: string }[],
): Promise<void> {
  const keyspaces = [...new Set(written.map(({ keyspace }) => keyspace))];
  await mapSettled(nodes, ({ agent }) => agent.call(flushKeyspaces, { keyspaces }, { signal }));
}

/** A build writes row by row, where a load writes a hundred rows at once. */
async function rebuild(run: Run, nodes: LiveNode[], view: View): Promise<void> {
  const { ledger, signal } = run;
  const notWhole = (cause: string): Error =>
    failed(
      `view ${view.keyspace}.${view.name} lacks restored rows, because ${cause}; remove the cause, then use "sctool start"`,
    );
  const record = await recordIfItReturns(run, view);
  if (!record) throw notWhole('it could not be created again');
  const tracked = { ...view, status: 'UNKNOWN' as const };
  const others = ledger.state.views.filter((other) => subjectOf(other) !== subjectOf(view));
  await ledger.update({ views: [...others, tracked] });
  await dropRecorded(run, record);
  const marks = await markViewWrites(nodes, signal);
  await buildViews(run, [tracked]);
  const loss = await secure(run, nodes, marks, [view]);
  if (loss) throw notWhole(loss);
}

/** The setting is not in JMX, and a role may lack the right to read it. */
async function whyLoadsPassViewsBy(cluster: ClusterConnection): Promise<string | undefined> {
  const name = 'materialized_views_on_repair_enabled';
  const session = await cluster.cql();
  const [setting] = await session
    .query(`SELECT value FROM system_views.settings WHERE name = '${name}'`)
    .catch((error: unknown) => {
      if (error instanceof CqlRefusal) return [];
      throw error;
    });
  return setting?.value === 'false' ? `${name} is off` : undefined;
}
