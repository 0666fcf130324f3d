import { KeyedMutex } from '../../../common/concurrency.ts';
import { conflict } from '../../../common/errors.ts';
import type { Clock } from '../../../common/time/clock.ts';
import { SECOND } from '../../../common/time/duration.ts';
import { isRunning, RESUME_TASK_ID } from '../../../openapi/manager-api/wire-constants.ts';
import { EMPTY_SCHEDULE } from '../../scheduler/schedule.ts';
import type { Scheduler } from '../../scheduler/scheduler.ts';
import type { RawProperties } from '../../scheduler/task-kind.ts';
import type { TaskRecords } from '../../scheduler/task-records.ts';
import { labelOf, newTask, type Task, type TaskDefinition } from '../../scheduler/task.ts';
import { abandonWork, disable, interrupt, stop } from '../../scheduler/transitions.ts';
import { afterResume, type ResumeOptions } from './after-resume.ts';
import { appliesTo, type Suspension, type Suspensions } from './suspensions.ts';

export interface SuspendOptions extends Suspension {
  failIfRunning?: boolean;
  noContinue?: boolean;
  /** Ends the suspension by itself, through a task with these properties. */
  resume?: { afterMs: number; properties: RawProperties };
}

interface Parts {
  suspensions: Suspensions;
  records: TaskRecords;
  scheduler: Scheduler;
  clock: Clock;
}

/** Suspends and resumes clusters. Doing either twice changes nothing. */
export class Suspender {
  readonly #parts: Parts;
  readonly #turns = new KeyedMutex();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Resolves once the runs that it stops have ended. Returns warnings. */
  suspend(clusterId: string, options: SuspendOptions): Promise<string[]> {
    const { suspensions, records, scheduler } = this.#parts;
    return this.#turns.run(clusterId, async () => {
      const standing = suspensions.of(clusterId);
      if (standing) return this.#unmetTerms(clusterId, standing, options);
      const suspension = { allowedType: options.allowedType };
      // A suspend task that is running is the one that asks, or waits its turn behind this one.
      const affected = (): Task[] =>
        records
          .ofCluster(clusterId)
          .filter((task) => appliesTo(suspension, task) && task.type !== 'suspend');
      if (options.failIfRunning) refuseIfRunning(affected());

      // First, so that no crash can leave a suspension without its end.
      if (options.resume) await this.#scheduleResume(clusterId, options.resume);
      await suspensions.set(clusterId, suspension);
      await Promise.all(
        affected().map(async (ref) => {
          await records.update(ref, (task) =>
            interrupt(options.noContinue ? abandonWork(task) : task),
          );
          await scheduler.settled(ref);
        }),
      );
      return [];
    });
  }

  resume(clusterId: string, options: ResumeOptions): Promise<void> {
    const { suspensions, records, scheduler, clock } = this.#parts;
    return this.#turns.run(clusterId, async () => {
      const held = records.ofCluster(clusterId).filter((task) => suspensions.holds(task));
      await Promise.all(
        held.map((ref) => records.update(ref, (task) => afterResume(task, options, clock.now()))),
      );
      await suspensions.lift(clusterId);

      const resumeTask = { clusterId, id: RESUME_TASK_ID };
      if (records.get(resumeTask)?.enabled) {
        await records.update(resumeTask, (task) =>
          isRunning(task) ? disable(task) : stop(disable(task), clock.now()),
        );
      }
      await scheduler.dispatchNow(clusterId);
    });
  }

  /** A second suspend changes nothing, so whoever asked must hear where the first one differs. */
  #unmetTerms(clusterId: string, { allowedType }: Suspension, asked: SuspendOptions): string[] {
    const endsAt = this.#parts.records.get({ clusterId, id: RESUME_TASK_ID })?.nextSlot;
    const terms: string[] = [];
    if (allowedType !== asked.allowedType)
      terms.push(allowedType ? `${allowedType} tasks still run` : 'no type of task is allowed');
    if (endsAt !== undefined)
      terms.push(`it resumes by itself at ${new Date(endsAt).toISOString()}`);
    else if (asked.resume) terms.push('it does not resume by itself');
    if (terms.length === 0) return [];
    return [
      `the cluster was already suspended, and ${terms.join(' and ')}; to change that, resume it and suspend it again`,
    ];
  }

  async #scheduleResume(
    clusterId: string,
    { afterMs, properties }: NonNullable<SuspendOptions['resume']>,
  ): Promise<void> {
    const { records, clock } = this.#parts;
    const ref = { clusterId, id: RESUME_TASK_ID };
    const startDate = clock.now() + afterMs;
    const definition: TaskDefinition = {
      type: 'suspend',
      name: 'resume',
      labels: null,
      enabled: true,
      schedule: { ...EMPTY_SCHEDULE, startDate, numRetries: 3, retryWaitMs: 5 * SECOND },
      properties,
    };
    await records.upsert(ref, (task = newTask(ref, definition, clock.now())) => ({
      ...task,
      ...definition,
      deleted: undefined,
      nextSlot: startDate,
    }));
  }
}

function refuseIfRunning(tasks: Task[]): void {
  const running = tasks.filter(isRunning).map(labelOf);
  if (running.length === 0) return;
  throw conflict(
    `tasks are running: ${running.join(', ')}; wait for them, or suspend with the policy stop_running_tasks`,
  );
}
