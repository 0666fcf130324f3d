import { inContext } from '../../common/errors.ts';
import { referenceTo } from '../../common/text/task-reference.ts';
import { cronSpecOf } from '../../common/time/cron-text.ts';
import { formatDuration, parseDuration } from '../../common/time/duration.ts';
import { formatWindow, parseWindow } from '../../common/time/window.ts';
import { timeOf } from '../../common/time/wire-time.ts';
import type { TaskReply } from '../../openapi/manager-api/task.ts';
import type { TaskType } from '../../openapi/manager-api/wire-constants.ts';
import { DEFAULT_RETRY_WAIT, draftOf, type TaskDraft } from '../api/task-draft.ts';

/** The label on the tasks that apply made, which are the only ones that it prunes. */
const MANAGED_BY = 'drydock/managed-by';
const APPLY = 'apply';

export interface WantedTask {
  type: TaskType;
  draft: TaskDraft;
  /** A start date such as `now+1h` counts only on creation, or every apply would move it. */
  hasFixedStart: boolean;
}

export interface Difference {
  setting: string;
  from?: unknown;
  to?: unknown;
}

export type Change = { task: string; type: TaskType; differences: Difference[] } & (
  | { action: 'create'; draft: TaskDraft }
  | { action: 'update'; draft: TaskDraft; id: string }
  | { action: 'delete'; id: string }
);

/** What it takes to turn the existing tasks into the wanted ones. Tasks match by type and name. */
export function planChanges(
  wanted: readonly WantedTask[],
  existing: readonly TaskReply[],
  prune: boolean,
): Change[] {
  const matches = (want: WantedTask, task: TaskReply): boolean =>
    task.type === want.type && task.name === want.draft.name;
  const changes = wanted.map((want) => {
    const name = `${want.type}/${want.draft.name}`;
    const task = existing.find((each) => matches(want, each));
    try {
      return task ? update(want, task) : creation(want, name);
    } catch (error) {
      throw inContext(name, error);
    }
  });
  const unwanted = existing.filter(
    (task) => prune && isManaged(task) && !wanted.some((want) => matches(want, task)),
  );
  return [
    ...changes.filter(({ differences }) => differences.length > 0),
    ...unwanted.map(deletion),
  ];
}

/** Moves a past start date on by whole intervals, which keeps the slots. Else returns its input. */
export function withStartAhead(draft: TaskDraft, now: number): TaskDraft {
  const { schedule } = draft;
  const [start = now, interval] = [
    timeOf(schedule.start_date),
    parseDuration(schedule.interval || '0'),
  ];
  if (schedule.cron || interval <= 0 || start >= now) return draft;
  const next = start + Math.ceil((now - start) / interval) * interval;
  return { ...draft, schedule: { ...schedule, start_date: new Date(next).toISOString() } };
}

function isManaged(task: TaskReply): boolean {
  return task.labels?.[MANAGED_BY] === APPLY;
}

function creation({ type, draft }: WantedTask, task: string): Change {
  const marked = { ...draft, labels: { ...draft.labels, [MANAGED_BY]: APPLY } };
  return {
    action: 'create',
    task,
    type,
    draft: marked,
    differences: compare({}, settingsOf(draft)),
  };
}

function update({ type, draft: wanted, hasFixedStart }: WantedTask, task: TaskReply): Change {
  // The labels of a task that something else made may be how that thing knows it.
  const kept = isManaged(task) ? { [MANAGED_BY]: APPLY } : task.labels;
  const start_date = (hasFixedStart ? wanted : task).schedule.start_date;
  const draft = {
    ...wanted,
    labels: { ...kept, ...wanted.labels },
    schedule: { ...wanted.schedule, start_date },
  };
  const differences = compare(settingsOf(draftOf(task)), settingsOf(draft));
  return { action: 'update', task: referenceTo(task), type, id: task.id, draft, differences };
}

function deletion(task: TaskReply): Change {
  const differences = compare(settingsOf(draftOf(task)), {});
  return { action: 'delete', task: referenceTo(task), type: task.type, id: task.id, differences };
}

/** A task as flat settings, each in the one spelling that the server also uses. */
function settingsOf({ enabled, labels, schedule, properties }: TaskDraft): Record<string, unknown> {
  const interval = parseDuration(schedule.interval || '0');
  const retryWait = parseDuration(schedule.retry_wait || '0') || parseDuration(DEFAULT_RETRY_WAIT);
  const start = timeOf(schedule.start_date);
  return Object.fromEntries<unknown>([
    ...Object.entries(properties).map(([key, value]) => [key.replaceAll('_', '-'), value] as const),
    ['enabled', enabled],
    ['cron', cronSpecOf(schedule.cron) || undefined],
    ['interval', interval ? formatDuration(interval) : undefined],
    ['start-date', start && new Date(start).toISOString()],
    ['window', schedule.window?.length ? formatWindow(parseWindow(schedule.window)) : undefined],
    ['timezone', schedule.timezone || 'UTC'],
    ['num-retries', schedule.num_retries ?? 0],
    ['retry-wait', formatDuration(retryWait)],
    ...Object.entries(labels ?? {}).map(([key, value]) => [`label ${key}`, value] as const),
  ]);
}

function compare(before: Record<string, unknown>, after: Record<string, unknown>): Difference[] {
  return Object.keys({ ...after, ...before })
    .filter((setting) => JSON.stringify(before[setting]) !== JSON.stringify(after[setting]))
    .map((setting) => ({ setting, from: before[setting], to: after[setting] }));
}
