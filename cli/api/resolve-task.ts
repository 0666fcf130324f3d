import { invalid, notFound } from '../../common/errors.ts';
import { referenceTo } from '../../common/text/task-reference.ts';
import { normalizeUuid } from '../../common/text/uuid.ts';
import { TASK_TYPES, type TaskType } from '../../openapi/manager-api/wire-constants.ts';
import { closestTo } from '../flags/suggest.ts';
import type { ClusterApi, TaskKey } from './manager-api.ts';

export type NamedTask = TaskKey & { name?: string };

export const taskArgument = { name: 'type/name', completions: 'tasks' } as const;

export const REFERENCE_HELP =
  'Name a task as type/name or type/ID, or by its type alone if only one task of that type is enabled.';

export function typeOfReference(reference: string): TaskType {
  const [word] = reference.split('/');
  const type = TASK_TYPES.find((known) => known === word);
  if (type === undefined)
    throw invalid(
      `unknown task type ${word}; name a task as type/name, as "sctool tasks" shows it`,
    );
  return type;
}

export async function resolveTask(cluster: ClusterApi, reference: string): Promise<NamedTask> {
  const type = typeOfReference(reference);
  const name = reference.slice(type.length + 1);
  const id = normalizeUuid(name);
  if (id !== undefined) return { type, id };

  const tasks = await cluster.tasks({ type, short: true, all: name === '' ? undefined : true });
  const [match, otherMatch] = name === '' ? tasks : tasks.filter((task) => task.name === name);
  if (match && !otherMatch) return { type, id: match.id, name: match.name };

  if (tasks.length === 0) throw notFound(`no tasks of type ${type}`);
  const choices = tasks.map((task) => `\n- ${referenceTo(task)}`).join('');
  if (match) throw invalid(`task ambiguity, use one of:${choices}`);
  const names = tasks.map((task) => task.name).filter(Boolean);
  if (names.length === 0) throw notFound(`not found, use one of:${choices}`);
  throw notFound(`not found, did you mean ${type}/${await closestTo(name, names)}`);
}
