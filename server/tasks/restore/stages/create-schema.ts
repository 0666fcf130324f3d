import { mapSettled } from '../../../../common/concurrency.ts';
import { inContext, invalid } from '../../../../common/errors.ts';
import { formatTable } from '../../../../common/tables/table-name.ts';
import { firstFew } from '../../../../common/text/summarize.ts';
import { getViewBuild } from '../../../../openapi/node-api/node.ts';
import { CqlRefusal } from '../../../cluster/cql-session.ts';
import { definitionOf, storageOf } from '../../../schema/live/alternator-tables.ts';
import { awaitSchemaOn, changeSchema } from '../../../schema/live/change-schema.ts';
import { readLiveSchema } from '../../../schema/live/definitions.ts';
import { readTableSettings } from '../../../schema/live/table-settings.ts';
import { describeObject, isAboutLog, type SchemaObject } from '../../../schema/schema.ts';
import {
  createdSchema,
  existingIn,
  finishedSchemas,
  type CreatedSchema,
} from '../changes/created-schema.ts';
import { loadFillsViews } from '../plan/read-originals.ts';
import type { RestorePlan, SchemaWork } from '../plan/restore-plan.ts';
import { signatureOf } from '../plan/schema/plan-schema.ts';
import type { Run } from '../run-state.ts';
import { createPlannedAlternatorTable } from './create-alternator-table.ts';
import { awaitBuilds } from './view-builds.ts';

/** Creates all of the schema or none of it. */
export async function createSchema(run: Run, plan: RestorePlan, work: SchemaWork): Promise<void> {
  const { changes, context, needs, signal } = run;
  const created: CreatedSchema = {
    objects: work.objects.map((object) => {
      const { kind, keyspace, name } = object;
      return { kind, keyspace, name, signature: signatureOf(object) };
    }),
    alternatorTables: work.alternatorTables.map((table) => definitionOf(table).TableName),
  };
  try {
    await changes.make(createdSchema, context.taskId, {
      read: () => Promise.resolve(created),
      apply: () => createAll(run, plan, work),
    });
    await awaitSchemaOn(plan.nodes, signal);
  } catch (error) {
    await takeBack(run, created).catch(() => undefined);
    throw error;
  }
  await needs.store.put(finishedSchemas, context.clusterId, context.taskId, {
    ...created,
    awaitsData: run.options.restore_tables,
  });
  await changes.keep(createdSchema);
}

/** Takes back a schema that a crash left half made. True if an earlier run finished it. */
export async function settleEarlierSchema(run: Run): Promise<boolean> {
  const { changes, cluster, context, needs } = run;
  await changes.undo(createdSchema);
  const created = await needs.store.get(finishedSchemas, context.clusterId, context.taskId);
  if (!created) return false;
  // Views do not count, since a later stage drops them. The rest is missing if the crash came just
  // before the schema was made permanent, or if somebody has dropped it to start again.
  const lasting = created.objects.filter(({ kind }) => kind !== 'view' && kind !== 'index');
  const tables = await readTableSettings(cluster);
  return (
    existingIn(await readLiveSchema(cluster), lasting).length === lasting.length &&
    created.alternatorTables.every((name) => tables.has(formatTable(storageOf(name))))
  );
}

export async function createAll(run: Run, plan: RestorePlan, work: SchemaWork): Promise<void> {
  const { cluster, signal } = run;
  for (const table of work.alternatorTables) {
    signal.throwIfAborted();
    await createPlannedAlternatorTable(cluster, table);
  }
  const steps = work.objects.flatMap((object) =>
    object.statements.map((statement) => ({ object, statement })),
  );
  // A vector index gives its table a CDC log, whose options can be set only then.
  const forLogs = new Set(steps.filter(({ object, statement }) => isAboutLog(object, statement)));
  for (const { object, statement } of [...steps.filter((step) => !forLogs.has(step)), ...forLogs]) {
    signal.throwIfAborted();
    await changeSchema(cluster, statement.cql).catch((error: unknown) => {
      const problem = inContext(`cannot create ${describeObject(object)}`, error);
      // A retry would be refused alike, unless it was somebody else who has just taken the name.
      const isFinal = error instanceof CqlRefusal && error.reason !== 'already_exists';
      throw isFinal ? invalid(problem.message, error) : problem;
    });
    if (object.kind === 'view' && loadFillsViews(plan.capabilities)) {
      await awaitEmptyView(run, plan, object);
    }
  }
}

/**
 * A Cassandra node builds views on one thread, and each step first waits ten seconds for the nodes
 * to agree on the schema. A schema change waits for its keyspace's steps. If those are queued behind
 * another keyspace's, the two wait for each other, once for every token range.
 */
async function awaitEmptyView(
  { needs, signal }: Run,
  { nodes }: RestorePlan,
  { keyspace, name, baseTable = '', statements: [{ cql }] }: SchemaObject,
): Promise<void> {
  const view = { type: 'view', keyspace, name, baseTable } as const;
  await awaitSchemaOn(nodes, signal);
  await awaitBuilds(
    [{ ...view, create: cql, status: 'UNKNOWN' }],
    () => mapSettled(nodes, ({ agent }) => agent.call(getViewBuild, view, { signal })),
    needs.clock,
    signal,
  );
}

/** If this fails, the change stays in the journal and is shown as outstanding. */
async function takeBack({ changes, cluster, context }: Run, created: CreatedSchema): Promise<void> {
  await changes.undo(createdSchema);
  const kept = existingIn(await readLiveSchema(cluster), created.objects);
  context.notice(
    kept.length === 0
      ? 'what this run created of the schema has been dropped again'
      : `not dropped again, because data was written meanwhile: ${firstFew(kept.map(describeObject))}`,
  );
}
