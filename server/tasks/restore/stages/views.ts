import { mapSettled } from '../../../../common/concurrency.ts';
import { inContext } from '../../../../common/errors.ts';
import { formatTable } from '../../../../common/tables/table-name.ts';
import { getViewBuild, type ViewBuildState } from '../../../../openapi/node-api/node.ts';
import { CqlRefusal } from '../../../cluster/cql-session.ts';
import { requireLive } from '../../../cluster/topology.ts';
import { awaitSchemaOn } from '../../../schema/live/change-schema.ts';
import { readLiveSchema } from '../../../schema/live/definitions.ts';
import { readTableSettings } from '../../../schema/live/table-settings.ts';
import {
  baseOf,
  droppedView,
  dropView,
  rehearseReturn,
  subjectOf,
  type View,
} from '../changes/dropped-views.ts';
import { readLeftovers } from '../changes/leftovers.ts';
import type { ViewWriteMarks } from '../changes/unconfirmed-views.ts';
import type { TrackedView } from '../ledger.ts';
import { loadFillsViews, readOriginals } from '../plan/read-originals.ts';
import type { RestorePlan } from '../plan/restore-plan.ts';
import type { Run } from '../run-state.ts';
import { awaitBuilds, isExternal } from './view-builds.ts';
import { cannotBeWhole, markViewWrites, refusalBetween } from './view-writes.ts';

/** A load would update them row by row; building them afterwards is much cheaper. */
export async function dropViews(run: Run, { capabilities, ownTables }: RestorePlan): Promise<void> {
  const { cluster, changes, ledger, signal } = run;
  const leftovers = await readLeftovers(run.needs.journal, run.cluster);
  const { views } = await readOriginals(
    { cluster, capabilities, ownTables },
    await readLiveSchema(cluster),
    ledger.preparedTables,
    leftovers,
  );
  await ledger.update({ views: views.map((view) => ({ ...view, status: 'UNKNOWN' })) });
  for (const view of views) {
    signal.throwIfAborted();
    const exists = !leftovers.views.includes(view);
    // A view that exists is newer than any record of it.
    if (exists) await changes.keep(droppedView, subjectOf(view));
    const record = exists ? await recordIfItReturns(run, view) : view;
    if (record) await dropRecorded(run, record);
  }
}

export async function dropRecorded({ changes, cluster }: Run, view: View): Promise<void> {
  await changes.make(droppedView, subjectOf(view), {
    read: () => Promise.resolve(view),
    apply: () =>
      dropView(cluster, view).catch((error: unknown) => {
        throw inContext(`cannot drop ${view.keyspace}.${view.name}`, error);
      }),
  });
}

export async function recordIfItReturns(
  { cluster, ledger }: Run,
  view: View,
): Promise<View | undefined> {
  try {
    return await rehearseReturn(cluster, view);
  } catch (error) {
    const name = `${view.type} ${view.keyspace}.${view.name}`;
    if (!(error instanceof CqlRefusal)) throw inContext(`cannot check ${name}`, error);
    const effect = isExternal(view)
      ? 'It lacks the restored rows until it is created anew'
      : 'The load fills it, which is slower, and it may lag for a while';
    const notice = `${name} is left in place, since it could not be created again (${error.message}). ${effect}`;
    await ledger.update({ omissions: [...new Set([...ledger.state.omissions, notice])] });
    return undefined;
  }
}

export function recreateViews(run: Run): Promise<void> {
  return buildViews(run, run.ledger.state.views);
}

/** Creates the views that are dropped, and waits for their builds. */
export async function buildViews(run: Run, views: TrackedView[]): Promise<void> {
  const { cluster, changes, needs, signal } = run;
  if (views.length === 0) return;
  const marks = await marksBeforeBuilds(run, views);
  await mapSettled(
    views,
    async (view) => {
      signal.throwIfAborted();
      view.startedAt ??= needs.clock.now();
      await changes.undo(droppedView, subjectOf(view));
    },
    1,
  );
  const nodes = requireLive((await cluster.readTopology(signal)).nodes);
  await awaitSchemaOn(nodes, signal);
  const tables = await readTableSettings(cluster);
  const building = views.filter((view) => tables.has(formatTable(baseOf(view))));
  const statesOnNodes = ({ keyspace, baseTable, name, type }: View): Promise<ViewBuildState[]> => {
    const request = { keyspace, baseTable, name, type: type === 'index' ? type : 'view' } as const;
    return mapSettled(nodes, ({ agent }) => agent.call(getViewBuild, request, { signal }));
  };
  // A build that meets a row which is too large for one write starts again for ever.
  const watched = async (view: View): Promise<ViewBuildState[]> => {
    const isWatched = marks && view.type === 'view';
    const refusal = isWatched && refusalBetween(nodes, marks, await markViewWrites(nodes, signal));
    if (refusal) throw cannotBeWhole(view, refusal);
    return statesOnNodes(view);
  };
  for (const view of await awaitBuilds(building, watched, needs.clock, signal)) {
    run.context.notice(
      `${view.keyspace}.${view.name} exists again, but no node reports on its build`,
    );
  }
}

async function marksBeforeBuilds(
  { cluster, signal }: Run,
  views: readonly View[],
): Promise<ViewWriteMarks | undefined> {
  if (!views.some(({ type }) => type === 'view')) return undefined;
  const { capabilities, live } = await cluster.readTopology(signal);
  return loadFillsViews(capabilities) ? markViewWrites(live, signal) : undefined;
}
