import { randomBytes } from 'node:crypto';
import { invalid, messageOf } from '../../../common/errors.ts';
import { SCRATCH_KEYSPACE } from '../../../common/tables/scratch-keyspace.ts';
import { formatTable } from '../../../common/tables/table-name.ts';
import { firstFew, summarize } from '../../../common/text/summarize.ts';
import { DRILL_TYPE } from '../../catalogue/drill-log.ts';
import type { Changes } from '../../cluster/journal.ts';
import type { Topology } from '../../cluster/topology.ts';
import type { RunContext } from '../../scheduler/task-kind.ts';
import { awaitSchemaOn } from '../../schema/live/change-schema.ts';
import { readStrategies } from '../../schema/live/table-settings.ts';
import { stagedFiles } from '../restore/changes/node-changes.ts';
import { bytesOf } from '../restore/plan/batch-pool.ts';
import { planRestore } from '../restore/plan/plan-restore.ts';
import type { RestorePlan } from '../restore/plan/restore-plan.ts';
import type { Run } from '../restore/run-state.ts';
import { createAll } from '../restore/stages/create-schema.ts';
import { loadData } from '../restore/stages/load-data.ts';
import { noteEmptyTables } from '../restore/stages/starting-state.ts';
import { verifyRows } from '../restore/stages/verify.ts';
import { pinnedBackup, scratchKeyspaces } from './changes/scratch-keyspaces.ts';
import type { DrillRequest } from './needs.ts';
import type { DrillOptions } from './options.ts';
import { chooseTables, findNewest, type Choice } from './plan/choose-tables.ts';
import { scratchRestore } from './plan/scratch-restore.ts';
import { warningsOf } from './plan/warnings.ts';
import { paceOf, type DrillState } from './progress.ts';

interface DrillRun extends DrillRequest {
  context: RunContext<DrillOptions>;
  changes: Changes;
  state: DrillState;
}

const TABLETS_ENFORCED = /tablets are enforced/;

/** Whatever ends it, the journal drops its keyspaces, so every run starts afresh. */
export async function runDrill(drill: DrillRun): Promise<void> {
  const { cluster, changes, needs, state, signal } = drill;
  const topology = await cluster.readTopology(signal);
  await clearLeftovers(drill);
  const choice = await chooseAndPin(drill, topology);

  const { run, plan } = await createCopies(drill, topology, choice, true).catch(
    (error: unknown) => {
      if (!TABLETS_ENFORCED.test(messageOf(error))) throw error;
      return createCopies(drill, topology, choice, false);
    },
  );
  state.stage = 'DATA';
  await noteEmptyTables(run, plan);
  const startedAt = performance.now();
  await loadData(run, plan);
  state.pace = paceOf(plan.backup, bytesOf(plan.tables), performance.now() - startedAt);

  state.stage = 'VERIFY';
  const losses = await verifyRows(run, plan.backup);
  if (losses.length > 0) {
    throw invalid(
      `a restore of backup ${plan.backup.tag} loses rows: ${firstFew(losses)}; take a new backup, and drill that`,
    );
  }
  state.stage = 'DROP';
  // The drill has passed. What a node that is down keeps stays in the journal, which tries again.
  await changes
    .undo(scratchKeyspaces)
    .catch((error: unknown) => drill.context.notice(messageOf(error)));
  await state.ledger.update({ completedAt: needs.clock.now() });
  state.stage = 'DONE';
}

async function clearLeftovers({ needs, cluster, changes, context }: DrillRun): Promise<void> {
  await changes.undo(stagedFiles);
  await changes.undo(scratchKeyspaces);
  await changes.undo(pinnedBackup(needs.pins));
  const recorded = JSON.stringify(await needs.journal.outstanding(context.clusterId));
  const strays = [...(await readStrategies(cluster)).keys()].filter(
    (name) => SCRATCH_KEYSPACE.test(name) && !recorded.includes(`"${name}"`),
  );
  if (strays.length > 0)
    context.notice(
      `this server has no record of the scratch keyspaces ${summarize(strays)}; unless another is drilling, drop them`,
    );
}

async function chooseAndPin(drill: DrillRun, topology: Topology): Promise<Choice> {
  const { needs, changes, context, state } = drill;
  const { clusterId, taskId } = context;
  const backups = await findNewest(drill, topology);
  state.sourceId = backups[0].clusterId;
  const choice = await chooseTables(drill, topology, backups);
  const { tag } = choice.backup;
  await changes.make(pinnedBackup(needs.pins), taskId, {
    read: () => Promise.resolve({ tag, taskId }),
    apply: () => needs.pins.pin(tag, { clusterId, type: DRILL_TYPE, taskId }),
  });
  state.tables = choice.tables.map(formatTable);
  state.known = choice.known;
  await state.ledger.update({ tag, startedAt: needs.clock.now() });
  return choice;
}

async function createCopies(
  drill: DrillRun,
  topology: Topology,
  choice: Choice,
  vnodes: boolean,
): Promise<{ run: Run; plan: RestorePlan }> {
  const { needs, changes, context, state, signal } = drill;
  const name = randomBytes(4).toString('hex');
  const request = scratchRestore(drill, topology, choice, { run: name, vnodes });
  const run: Run = {
    ...request,
    needs,
    changes,
    ledger: state.ledger,
    context: { ...context, properties: request.options },
  };
  const plan = await planRestore(request);
  for (const warning of warningsOf(choice, plan)) context.notice(warning);
  await state.ledger.update({
    tables: plan.tables,
    hasSamples: plan.backup.record?.samples !== undefined,
  });

  state.stage = 'SCHEMA';
  await changes.make(scratchKeyspaces, name, {
    read: () => Promise.resolve({ keyspaces: Object.values(request.options.rename) }),
    apply: async () => plan.schema && createAll(run, plan, plan.schema),
  });
  await awaitSchemaOn(plan.nodes, signal);
  return { run, plan };
}
