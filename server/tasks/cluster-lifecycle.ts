import { setTimeout as delay } from 'node:timers/promises';
import { KeyedMutex } from '../../common/concurrency.ts';
import { kindOf, messageOf } from '../../common/errors.ts';
import { sctoolLine } from '../../common/text/suggested-command.ts';
import { SECOND } from '../../common/time/duration.ts';
import { RESUME_TASK_ID } from '../../openapi/manager-api/wire-constants.ts';
import type { ClusterSettings } from '../cluster/cluster-settings.ts';
import type { Journal } from '../cluster/journal.ts';
import type { ClusterRegistry, SavedCluster } from '../cluster/registry.ts';
import type { Scheduler } from '../scheduler/scheduler.ts';
import type { TaskKinds } from '../scheduler/task-kinds.ts';
import type { TaskRecords } from '../scheduler/task-records.ts';
import type { TaskService } from '../scheduler/task-service.ts';
import { labelOf, type Task } from '../scheduler/task.ts';
import type { DefaultTasks } from './default-tasks.ts';
import type { Suspensions } from './suspend/suspensions.ts';

// Clusters are often deleted because they are gone, and the Operator gives a call 15 s.
const CLEAN_UP_LIMIT_MS = 10 * SECOND;

interface Parts {
  clusters: ClusterRegistry;
  journal: Journal;
  records: TaskRecords;
  kinds: TaskKinds;
  tasks: TaskService;
  defaultTasks: DefaultTasks;
  scheduler: Scheduler;
  suspensions: Suspensions;
}

/** Adds and removes clusters together with their tasks. */
export class ClusterLifecycle {
  readonly #parts: Parts;
  readonly #turns = new KeyedMutex();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async add(
    settings: Parameters<ClusterRegistry['save']>[0],
    { withoutRepair }: { withoutRepair: boolean },
  ): Promise<SavedCluster> {
    const { clusters, defaultTasks } = this.#parts;
    const saved = await clusters.save(settings);
    const { id } = saved.cluster;
    await this.#turns.run(id, async () => {
      await defaultTasks.ensureHealthChecks(id);
      if (saved.created && !withoutRepair) await defaultTasks.addWeeklyRepair(id);
    });
    return saved;
  }

  /** Takes over another server's cluster, suspended. What is here already stays. Returns warnings. */
  adopt(settings: ClusterSettings, imported: readonly Task[]): Promise<string[]> {
    const { clusters, records, suspensions, defaultTasks } = this.#parts;
    const { id } = settings;
    return this.#turns.run(id, async () => {
      const existing = (await clusters.list()).find((cluster) => cluster.id === id);
      if (!existing) await clusters.save(settings, { offline: true });
      // A cluster that already has work here is in use, and a repeated import must not stop it.
      const isIdle = records.ofCluster(id).every(({ type }) => type === 'healthcheck');
      if (isIdle && !suspensions.of(id)) await suspensions.set(id, {});

      const warnings: string[] = [];
      if (existing && suspensions.of(id)) {
        const name = existing.name || id;
        warnings.push(
          `cluster ${name} is suspended, and runs no task until "${sctoolLine('resume', existing)}"`,
        );
      }
      // The other server's resume task would end our suspension.
      for (const task of imported.filter((task) => task.id !== RESUME_TASK_ID)) {
        if (!records.get(task)) warnings.push(...(await this.#adoptTask(task)));
      }
      await defaultTasks.ensureHealthChecks(id);
      return warnings;
    });
  }

  /** Stops the cluster's runs and forgets it. Returns warnings about what stays changed on it. */
  remove(id: string): Promise<string[]> {
    const { clusters, journal, records, tasks, kinds, suspensions } = this.#parts;
    return this.#turns.run(id, async () => {
      await Promise.all(records.ofCluster(id).map((task) => tasks.delete(task)));
      await Promise.race([this.#cleanUp(id), delay(CLEAN_UP_LIMIT_MS, undefined, { ref: false })]);
      const left = await journal.outstanding(id);

      await records.forget(id);
      await kinds.forgetCluster(id);
      await suspensions.lift(id);
      await journal.forget(id);
      await clusters.delete(id);
      return left.map(({ description }) => `take this change back by hand: ${description}`);
    });
  }

  async #cleanUp(id: string): Promise<void> {
    const { clusters, journal, records, scheduler } = this.#parts;
    const all = records.ofCluster(id, { withDeleted: true });
    await Promise.allSettled(all.map((task) => scheduler.settled(task)));
    // What cannot be taken back is reported from the journal.
    await clusters.use(id, (cluster) => journal.sweep(cluster)).catch(() => undefined);
  }

  async #adoptTask(task: Task): Promise<string[]> {
    try {
      await this.#parts.tasks.adopt(task);
    } catch (error) {
      if (kindOf(error) !== 'invalid') throw error;
      return task.type === 'healthcheck'
        ? []
        : [`${labelOf(task)} was not imported: ${messageOf(error)}`];
    }
    try {
      this.#parts.kinds.specOf(task);
      return [];
    } catch (error) {
      return [`${labelOf(task)} will fail until it is updated: ${messageOf(error)}`];
    }
  }
}
