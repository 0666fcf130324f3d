import { invalid } from '../../common/errors.ts';
import { referenceTo } from '../../common/text/task-reference.ts';
import type { RecoveryPoint } from '../../openapi/manager-api/restore.ts';
import type { ClusterApi } from '../api/manager-api.ts';
import {
  type NamedTask,
  REFERENCE_HELP,
  resolveTask,
  taskArgument,
  typeOfReference,
} from '../api/resolve-task.ts';
import { draftOf, newDraft, type TaskDraft } from '../api/task-draft.ts';
import { clusterFlag, jsonFlag, waitFlag } from '../flags/common-flags.ts';
import { toggle } from '../flags/flag-types.ts';
import type { Flags, FlagValues } from '../flags/flag.ts';
import { lines } from '../format/lines.ts';
import { localZoneName } from '../format/local-zone.ts';
import { type Command, defineCommand } from '../parse/command.ts';
import { pointLines } from '../render/recovery-point.ts';
import { print, printJson, printToStderr } from '../terminal.ts';
import { waitAndReport } from '../wait/wait-and-report.ts';
import { dryRun } from './dry-run.ts';
import { scheduleFlags } from './schedule-flags.ts';
import { applyFlags, type TaskTypeSpec } from './task-type.ts';

const previewFlags = {
  'dry-run': toggle('check the task and print its plan, without saving it'),
  'show-tables': toggle('with --dry-run, name the tables instead of counting them'),
};

const yesFlag = { yes: toggle('do not ask for confirmation') };

type Documented = Pick<Command, 'name' | 'summary' | 'description' | 'examples' | 'subcommands'>;

type TaskValues = FlagValues<
  typeof scheduleFlags & typeof previewFlags & typeof waitFlag & typeof jsonFlag
> &
  Readonly<Record<string, unknown>>;

/** The flags of the command that creates a task of this type. */
export function creationFlags(spec: TaskTypeSpec): typeof clusterFlag & Flags {
  return { ...updateFlags(spec), ...spec.properties, ...(spec.confirm && yesFlag), ...waitFlag };
}

export function createCommand(spec: TaskTypeSpec, documented: Documented): Command {
  return defineCommand({
    ...documented,
    flags: creationFlags(spec),
    run: ({ api, flags }) => createTask(spec, api.cluster(flags.cluster), flags),
  });
}

export function updateCommand(spec: TaskTypeSpec, examples: readonly string[]): Command {
  const fixed = spec.fixed?.map((name) => `--${name}`).join(', ');
  return defineCommand({
    name: 'update',
    summary: `Change a ${spec.type} task`,
    description: [
      'Only the flags given change. A run in progress keeps its old settings.',
      `${REFERENCE_HELP} Without a name, it is the one enabled ${spec.type} task.`,
      ...(fixed ? [`These cannot change, so create a new task for them: ${fixed}.`] : []),
    ],
    examples,
    argument: { ...taskArgument, optional: true },
    flags: updateFlags(spec),
    run({ api, flags, argument }) {
      const reference = argument || spec.type;
      const type = typeOfReference(reference);
      if (type !== spec.type) throw invalid(`can't handle ${type} task`);
      return updateTask(spec, api.cluster(flags.cluster), reference, flags);
    },
  });
}

function updateFlags(spec: TaskTypeSpec): typeof clusterFlag & Flags {
  const properties = Object.entries(spec.properties).map(
    ([name, flag]) => [name, { ...flag, required: false }] as const,
  );
  return {
    ...clusterFlag,
    ...Object.fromEntries(properties),
    ...scheduleFlags,
    ...(spec.preview && previewFlags),
    ...jsonFlag,
  };
}

export async function createTask(
  spec: TaskTypeSpec,
  cluster: ClusterApi,
  flags: TaskValues,
): Promise<void> {
  const draft = applyFlags(spec, newDraft(localZoneName()), flags);
  if (flags['dry-run']) return dryRun(spec, cluster, draft, flags);
  if (flags.wait && !draft.enabled) {
    throw invalid('--wait cannot be used with --enabled=false, because the task would never run');
  }

  const confirmed = (await spec.confirm?.(cluster, draft, flags.yes === true)) ?? draft;
  const id = await cluster.createTask({ ...confirmed, type: spec.type });
  const task = { type: spec.type, id, name: draft.name };
  if (!flags.json) print(`${referenceTo(task)}\n`);
  const created = { ...identityOf(task), ...(await chosenSnapshot(cluster, task, draft)) };
  if (flags.wait) await waitAndReport(cluster, task, { json: flags.json ? created : undefined });
  else if (flags.json) printJson(created);
}

export async function updateTask(
  spec: TaskTypeSpec,
  cluster: ClusterApi,
  reference: string,
  flags: TaskValues,
): Promise<void> {
  const key = await resolveTask(cluster, reference);
  const stored = await cluster.task(key);
  const typed = Object.keys({ ...scheduleFlags, ...spec.properties }).filter(
    (name) => flags[name] !== undefined,
  );
  const forbidden = typed.find((name) => spec.fixed?.includes(name));
  if (forbidden) {
    throw invalid(
      `updating ${spec.type} task's '--${forbidden}' flag is forbidden. For this purpose, please create a new task with given properties`,
    );
  }
  const draft = applyFlags(spec, draftOf(stored), flags);
  if (flags['dry-run']) return dryRun(spec, cluster, { ...draft, id: stored.id }, flags);
  if (typed.length === 0) throw invalid('nothing to do');

  await cluster.updateTask(key, draft);
  const task = { ...key, name: draft.name };
  if (flags.json) printJson(identityOf(task));
  else print(`${referenceTo(task)}\n`);
}

export function identityOf(task: NamedTask): Record<string, string> {
  return { task: referenceTo(task), type: task.type, id: task.id };
}

/** The server turns `latest`, or a time, into a tag as it creates the task. */
async function chosenSnapshot(
  cluster: ClusterApi,
  task: NamedTask,
  draft: TaskDraft,
): Promise<{ snapshot_tag?: string }> {
  if (draft.properties.snapshot_tag !== 'latest' && !draft.properties.at) return {};
  const { properties } = await cluster.task(task);
  const tag = String(properties.snapshot_tag);
  const point = properties.recovery_point as RecoveryPoint | undefined;
  printToStderr(
    point
      ? lines(`NOTICE: the backup for that time is ${tag}`, pointLines(point))
      : `NOTICE: the latest complete backup is ${tag}\n`,
  );
  return { snapshot_tag: tag };
}
