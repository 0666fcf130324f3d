import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { KeyedMutex } from '../../common/concurrency.ts';
import { DrydockError, invalid, kindOf, messageOf, notFound } from '../../common/errors.ts';
import { normalizeUuid } from '../../common/text/uuid.ts';
import { MINUTE } from '../../common/time/duration.ts';
import { isRunning } from '../../openapi/manager-api/wire-constants.ts';
import { firstSlot, longestGap, sameSlots, slotAfter } from './schedule.ts';
import type { Scheduler, SchedulerParts } from './scheduler.ts';
import type { CheckedTask } from './task-kind.ts';
import { labelOf, newTask, type Task, type TaskDefinition, type TaskRef } from './task.ts';
import {
  abandonWork,
  disable,
  dueTime,
  markDeleted,
  redefine,
  startByHand,
  stop,
} from './transitions.ts';

// `--start-date now+1s` is worked out on the client's clock.
const CLOCK_SKEW_MS = MINUTE;

export interface SavedTask {
  task: Task;
  warnings: string[];
}

/** The task is well formed, but does not suit the cluster or its bucket as they are now. */
export class UnfitForCluster extends DrydockError {
  constructor(message: string, cause: unknown) {
    super('invalid', message, cause);
  }
}

type Parts = Omit<SchedulerParts, 'runner'> & { scheduler: Scheduler };

/** What users do to tasks. */
export class TaskService {
  readonly #parts: Parts;
  /** By cluster: names must stay unique. */
  readonly #naming = new KeyedMutex();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  find(ref: TaskRef & { type: string }): Task {
    const task = this.#parts.records.get(ref);
    if (task?.type !== ref.type) throw notFound(`task ${ref.type}/${ref.id} not found`);
    return requireKept(task);
  }

  /** Checks the task against the live cluster, then adds it. */
  async create(
    clusterId: string,
    definition: TaskDefinition,
    signal: AbortSignal,
  ): Promise<SavedTask> {
    const draft = this.#draft(clusterId, definition);
    const { cron, intervalMs, startDate = draft.createdAt } = definition.schedule;
    if (cron === '' && intervalMs > 0 && startDate < draft.createdAt - CLOCK_SKEW_MS) {
      throw invalid(
        'schedule.start_date: the start date of a task with an interval cannot be in the past',
      );
    }
    this.#requireNotHeld(draft);
    this.#requireFreeName(draft);
    await this.#parts.kinds.admit(draft, 'save');
    const { warnings, properties = definition.properties } = await this.#check(
      draft,
      undefined,
      signal,
    );
    signal.throwIfAborted();
    return { task: await this.add(clusterId, { ...definition, properties }, draft.id), warnings };
  }

  /** Adds a task unchecked. If it is due, its first run has begun when this resolves. */
  async add(clusterId: string, definition: TaskDefinition, id?: string): Promise<Task> {
    const task = this.#draft(clusterId, definition, id);
    await this.#insert({
      ...task,
      nextSlot: task.enabled ? firstSlot(task.schedule, task.createdAt) : undefined,
    });
    await this.#parts.scheduler.dispatchNow(clusterId);
    return task;
  }

  /** Takes over a task of another server. Only times still to come start it. */
  async adopt(task: Task): Promise<void> {
    await this.#parts.kinds.admit(task, 'import');
    const now = this.#parts.clock.now();
    await this.#insert({
      ...task,
      nextSlot: task.enabled ? slotAfter(task.schedule, now) : undefined,
    });
  }

  async update(before: Task, definition: TaskDefinition, signal?: AbortSignal): Promise<SavedTask> {
    const { records, clock } = this.#parts;
    const draft = { ...before, ...definition };
    this.#requireFreeName(draft);
    await this.#parts.kinds.admit(draft, 'save');
    // Renaming or disabling a task must work while the cluster is down.
    const sameWork =
      isDeepStrictEqual(before.properties, draft.properties) &&
      sameSlots(before.schedule, draft.schedule, clock.now());
    const { warnings, properties = draft.properties }: CheckedTask =
      sameWork || !signal ? { warnings: [] } : await this.#check(draft, before, signal);
    const task = await this.#naming.run(before.clusterId, () => {
      this.#requireFreeName(draft);
      return records.update(before, (current) =>
        redefine(requireKept(current), { ...definition, properties }, clock.now()),
      );
    });
    const isStranded = task.enabled && task.status === 'NEW' && dueTime(task) === undefined;
    if (!isStranded) return { task, warnings };
    const advice = `${labelOf(task)} has no start time left, and an update starts nothing; run it with "sctool start"`;
    return { task, warnings: [...warnings, advice] };
  }

  /** The plan of a task that is not added. With the ID of one that exists, of that task if it were so. */
  async preview(
    clusterId: string,
    definition: TaskDefinition,
    signal: AbortSignal,
    id?: string,
  ): Promise<unknown> {
    const { kinds } = this.#parts;
    const draft = this.#draft(clusterId, definition, id);
    const kind = kinds.of(draft);
    requireUsableName(draft.name);
    await kinds.admit(draft, 'save');
    if (!kind.preview) throw invalid(`type: tasks of the type "${draft.type}" have no dry run`);
    const periodMs = longestGap(draft.schedule, draft.createdAt);
    return kind.preview({ ...kinds.specOf(draft), periodMs, schedule: draft.schedule }, signal);
  }

  /** Does nothing to a task that is running. */
  async start(ref: Task, { fromScratch }: { fromScratch: boolean }): Promise<void> {
    const { records, kinds, scheduler, clock } = this.#parts;
    // A script that stops a task and starts it again means both.
    if (ref.status === 'STOPPING') await scheduler.settled(ref);
    await kinds.admit(records.get(ref) ?? ref, fromScratch ? 'start from scratch' : 'start');
    await records.update(ref, (task) => {
      this.#requireNotHeld(requireKept(task));
      if (isRunning(task)) return task;
      return startByHand(fromScratch ? abandonWork(task) : task, clock.now());
    });
    await scheduler.dispatchNow(ref.clusterId);
  }

  /** Resolves before the run has ended. */
  async stop(ref: TaskRef, options: { disable: boolean }): Promise<void> {
    const { records, clock } = this.#parts;
    await records.update(ref, (task) => stop(options.disable ? disable(task) : task, clock.now()));
  }

  /** Stops the task too. Its record stays, because its backups still follow its retention. */
  async delete(ref: Task): Promise<void> {
    const { records, scheduler, clock, log } = this.#parts;
    await records.update(ref, (task) => markDeleted(task, clock.now()));
    scheduler.settled(ref).catch((error: unknown) => {
      log.error(`cannot clear the checkpoints of ${labelOf(ref)}: ${messageOf(error)}`);
    });
  }

  #draft(clusterId: string, definition: TaskDefinition, id: string = randomUUID()): Task {
    const now = this.#parts.clock.now();
    const schedule = { ...definition.schedule, startDate: definition.schedule.startDate ?? now };
    return newTask({ clusterId, id }, { ...definition, schedule }, now);
  }

  async #check(task: Task, before: Task | undefined, signal: AbortSignal): Promise<CheckedTask> {
    const { kinds, clock } = this.#parts;
    const subject = {
      ...kinds.specOf(task),
      raw: task.properties,
      previous: before?.properties,
      periodMs: longestGap(task.schedule, clock.now()),
    };
    try {
      return (await kinds.of(task).check?.(subject, signal)) ?? { warnings: [] };
    } catch (error) {
      throw kindOf(error) === 'invalid' ? new UnfitForCluster(messageOf(error), error) : error;
    }
  }

  #insert(task: Task): Promise<Task> {
    return this.#naming.run(task.clusterId, () => {
      this.#requireFreeName(task);
      return this.#parts.records.upsert(task, () => task);
    });
  }

  #requireFreeName({ clusterId, id, type, name }: Task): void {
    requireUsableName(name);
    const others = this.#parts.records.ofCluster(clusterId).filter((other) => other.id !== id);
    if (name !== '' && others.some((other) => other.type === type && other.name === name)) {
      throw invalid(`name: task name ${name} is already used by another ${type} task`);
    }
  }

  #requireNotHeld(task: Task): void {
    if (this.#parts.isHeld(task)) throw invalid('cluster is suspended; run "sctool resume" first');
  }
}

function requireUsableName(name: string): void {
  if (normalizeUuid(name)) throw invalid('name: must not be a UUID');
}

function requireKept(task: Task): Task {
  if (task.deleted) throw notFound(`task ${labelOf(task)} not found: it was deleted`);
  return task;
}
