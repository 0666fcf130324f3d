import { inContext, invalid } from '../../common/errors.ts';
import type { TargetExtras } from '../../openapi/manager-api/task.ts';
import type { TaskType } from '../../openapi/manager-api/wire-constants.ts';
import type { ClusterApi } from '../api/manager-api.ts';
import type { TaskDraft } from '../api/task-draft.ts';
import { type Change, planChanges, withStartAhead } from '../apply/plan.ts';
import { renderChange, renderChangeCounts } from '../apply/render-changes.ts';
import { clusterFlag, jsonFlag } from '../flags/common-flags.ts';
import { file, toggle } from '../flags/flag-types.ts';
import { required } from '../flags/flag.ts';
import { defineCommand } from '../parse/command.ts';
import { print, printJson, printToStderr, printWarnings } from '../terminal.ts';
import { backupSpec } from './backup/backup.ts';
import { repairSpec } from './repair/repair.ts';
import { drillSpec } from './restore/drill.ts';

export const apply = defineCommand({
  name: 'apply',
  summary: "Make a cluster's backup, repair and drill tasks match a file",
  description: [
    'The YAML file has the lists backups, repairs and drills. Each entry has a name, and the flags of "sctool backup", "sctool repair" or "sctool restore drill" as keys, such as location, cron or rateLimit.',
    'It prints the difference. Nothing changes unless the server accepts every entry.',
  ],
  examples: ['apply -c prod -f tasks.yaml --dry-run', 'apply -c prod -f tasks.yaml --prune'],
  flags: {
    ...clusterFlag,
    file: required(file('the YAML file', { short: 'f' })),
    prune: toggle('delete the tasks that apply once made and the file no longer has'),
    'dry-run': toggle('print the difference and change nothing'),
    ...jsonFlag,
  },
  async run({ api, flags }) {
    // The YAML parser takes as long to load as all the rest of sctool.
    const { readTaskFile } = await import('../apply/task-file.ts');
    const wanted = await readTaskFile(flags.file, {
      backups: backupSpec,
      repairs: repairSpec,
      drills: drillSpec,
    });
    const cluster = api.cluster(flags.cluster);
    const changes = planChanges(wanted, await cluster.tasks({ all: true }), flags.prune ?? false);

    for (const change of changes) {
      const { warnings } = await inTaskContext(change, check(cluster, change));
      // A real change brings the same warnings again.
      if (flags['dry-run']) printWarnings(warnings?.map((text) => `${change.task}: ${text}`));
    }
    const held = await heldBySuspension(cluster, changes);
    if (held && !flags['dry-run']) throw invalid(held);
    if (held) printWarnings([held]);
    if (flags['dry-run']) printToStderr('NOTICE: dry run mode, nothing is changed\n\n');
    for (const change of changes) {
      if (!flags['dry-run']) await inTaskContext(change, carryOut(cluster, change));
      if (!flags.json) print(renderChange(change));
    }
    if (!flags.json) return print(renderChangeCounts(changes));
    printJson(changes.map(({ action, task, differences }) => ({ action, task, differences })));
  },
});

async function check(cluster: ClusterApi, change: Change): Promise<TargetExtras> {
  return change.action === 'delete' ? {} : cluster.target(change.type, change.draft);
}

async function heldBySuspension(
  cluster: ClusterApi,
  changes: readonly Change[],
): Promise<string | undefined> {
  const creations = changes.filter(({ action }) => action === 'create');
  if (creations.length === 0) return undefined;
  const { suspended, allow_task_type } = await cluster.suspension();
  const held = suspended && creations.find(({ type }) => type !== allow_task_type);
  return held
    ? `${held.task}: cannot be added while the cluster is suspended; run "sctool resume" first`
    : undefined;
}

// A file outlives its start dates, and the server takes a past one with an interval only in an update.
async function create(cluster: ClusterApi, type: TaskType, draft: TaskDraft): Promise<void> {
  const ahead = withStartAhead(draft, Date.now());
  const id = await cluster.createTask({ ...ahead, type });
  if (ahead !== draft) await cluster.updateTask({ type, id }, draft);
}

async function carryOut(cluster: ClusterApi, change: Change): Promise<void> {
  if (change.action === 'create') await create(cluster, change.type, change.draft);
  else if (change.action === 'update') await cluster.updateTask(change, change.draft);
  else await cluster.deleteTask(change);
}

function inTaskContext<Result>(change: Change, step: Promise<Result>): Promise<Result> {
  return step.catch((error: unknown) => {
    throw inContext(change.task, error);
  });
}
