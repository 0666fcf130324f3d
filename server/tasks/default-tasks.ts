import type { TaskType } from '../../openapi/manager-api/wire-constants.ts';
import { EMPTY_SCHEDULE } from '../scheduler/schedule.ts';
import type { TaskRecords } from '../scheduler/task-records.ts';
import type { TaskService } from '../scheduler/task-service.ts';
import type { TaskDefinition } from '../scheduler/task.ts';

const MODES = ['cql', 'rest', 'alternator'] as const;
type PingCrons = Record<`${(typeof MODES)[number]}_ping_cron`, string>;

/** The tasks that a cluster gets without being asked. */
export class DefaultTasks {
  readonly #tasks: TaskService;
  readonly #records: TaskRecords;
  readonly #crons: PingCrons;

  constructor(tasks: TaskService, records: TaskRecords, crons: PingCrons) {
    this.#tasks = tasks;
    this.#records = records;
    this.#crons = crons;
  }

  /** Adds the checks that the cluster never had, and gives the others the configured cron. */
  async ensureHealthChecks(clusterId: string): Promise<void> {
    const existing = this.#records.ofCluster(clusterId, { withDeleted: true });
    for (const mode of MODES) {
      const cron = this.#crons[`${mode}_ping_cron`];
      const task = existing.find(({ type, name }) => type === 'healthcheck' && name === mode);
      if (!task) {
        await this.#tasks.add(clusterId, {
          ...recurring('healthcheck', mode, cron, 0),
          properties: { mode },
        });
      } else if (!task.deleted && task.schedule.cron !== cron) {
        const { type, name, labels, enabled, properties } = task;
        const schedule = { ...task.schedule, cron };
        await this.#tasks.update(task, { type, name, labels, enabled, properties, schedule });
      }
    }
  }

  async addWeeklyRepair(clusterId: string): Promise<void> {
    await this.#tasks.add(clusterId, recurring('repair', 'all-weekly', '0 23 * * SAT', 3));
  }
}

function recurring(type: TaskType, name: string, cron: string, numRetries: number): TaskDefinition {
  // Node reports no usable name for a TZ that it does not know, and then keeps UTC.
  const local = Intl.DateTimeFormat().resolvedOptions().timeZone as string | undefined;
  const timeZone = !local || local === 'Etc/Unknown' ? 'UTC' : local;
  const schedule = { ...EMPTY_SCHEDULE, cron, timeZone, numRetries };
  return { type, name, labels: null, enabled: true, schedule, properties: {} };
}
