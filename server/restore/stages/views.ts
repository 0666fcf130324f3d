import { mapSettled } from '../../../common/concurrency.ts';
import { MINUTE, SECOND } from '../../../common/duration.ts';
import { inContext } from '../../../common/errors.ts';
import { formatTable } from '../../../common/table-name.ts';
import { getViewBuild, type ViewBuildState } from '../../../openapi/node-api/node.ts';
import { requireLive, type LiveNode } from '../../cluster/topology.ts';
import { readTableSettings } from '../../cluster/table-settings.ts';
import { isVectorIndex } from '../changes/alternator-indexes.ts';
import { baseOf, droppedView, dropView, subjectOf } from '../changes/dropped-views.ts';
import { readLeftovers } from '../changes/leftovers.ts';
import type { TrackedView } from '../ledger.ts';
import { readOriginals } from '../plan/read-originals.ts';
import type { RestorePlan } from '../plan/restore-plan.ts';
import { awaitSchemaOn, readLiveSchema } from '../schema/live-schema.ts';
import type { Run } from '../services.ts';

const LONGEST_POLL_MS = 10 * SECOND;
const LONGEST_SILENCE_MS = 5 * MINUTE;

/** A load would update them row by row; building them afterwards is much cheaper. */
export async function dropViews(run: Run, { capabilities }: RestorePlan): Promise<void> {
  const { cluster, changes, ledger, signal } = run;
  const leftovers = await readLeftovers(run);
  const { views } = await readOriginals(
    { cluster, capabilities },
    await readLiveSchema(cluster),
    ledger.preparedTables,
    leftovers,
  );
  await ledger.update({ views: views.map((view) => ({ ...view, status: 'UNKNOWN' })) });
  for (const view of views) {
    signal.throwIfAborted();
    // A view that exists is newer than any record of it.
    if (!leftovers.views.includes(view)) await changes.keep(droppedView, subjectOf(view));
    await changes.make(droppedView, subjectOf(view), {
      read: () => Promise.resolve(view),
      apply: () =>
        dropView(cluster, view).catch((error: unknown) => {
          throw inContext(`cannot drop ${view.keyspace}.${view.name}`, error);
        }),
    });
  }
}

export async function recreateViews(run: Run): Promise<void> {
  const { cluster, changes, ledger, services, signal } = run;
  const { views } = ledger.state;
  if (views.length === 0) return;
  await mapSettled(
    views,
    async (view) => {
      signal.throwIfAborted();
      view.startedAt ??= services.clock.now();
      await changes.undo(droppedView, subjectOf(view));
    },
    1,
  );
  const nodes = requireLive((await cluster.readTopology(signal)).nodes);
  await awaitSchemaOn(nodes, signal);
  const tables = await readTableSettings(await cluster.cql());
  const building = views.filter((view) => tables.has(formatTable(baseOf(view))));
  await mapSettled(building, (view) => awaitBuild(run, nodes, view), 8);
}

async function awaitBuild(
  { services: { clock }, context, signal }: Run,
  nodes: LiveNode[],
  view: TrackedView,
): Promise<void> {
  const { keyspace, baseTable, name } = view;
  const request = {
    keyspace,
    baseTable,
    name,
    type: view.type === 'index' ? 'index' : 'view',
  } as const;
  // ScyllaDB builds a vector index in a service outside the node.
  const isExternal = /'(vector|fulltext)_index'/i.test(view.create) || isVectorIndex(view);
  const giveUpAt = clock.now() + (isExternal ? 0 : LONGEST_SILENCE_MS);
  for (let pauseMs = 50; ; pauseMs = Math.min(pauseMs * 1.5, LONGEST_POLL_MS)) {
    view.status = overall(
      await mapSettled(nodes, ({ agent }) => agent.call(getViewBuild, request, { signal })),
    );
    if (view.status === 'SUCCESS') break;
    if (view.status === 'UNKNOWN' && clock.now() >= giveUpAt) {
      return context.notice(`${keyspace}.${name} exists again, but no node reports on its build`);
    }
    await clock.sleep(pauseMs, signal);
  }
  view.completedAt = clock.now();
}

function overall(states: ViewBuildState[]): ViewBuildState {
  const [only, ...others] = new Set(states);
  return only && others.length === 0 ? only : 'STARTED';
}
