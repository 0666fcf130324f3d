import { isDeepStrictEqual } from 'node:util';
import type { Registry } from 'prom-client';
import { messageOf } from '../../../common/errors.ts';
import { namingCluster } from '../../../common/text/suggested-command.ts';
import { MINUTE, SECOND } from '../../../common/time/duration.ts';
import type { DrillLog } from '../../catalogue/drill-log.ts';
import type { ClusterRegistry } from '../../cluster/registry.ts';
import type { TaskRecords } from '../../scheduler/task-records.ts';
import { keyOf } from '../../scheduler/task.ts';
import { WakeableLoop } from '../../scheduler/wakeable-loop.ts';
import { defineCollection } from '../../store/store.ts';
import type { TableDeadline } from '../../tasks/repair/deadlines.ts';
import type { RepairService } from '../../tasks/repair/repair-service.ts';
import { addScrapedGauge } from '../../tasks/scraped-gauge.ts';
import { isWatched } from '../report/failed-tasks.ts';
import type { Webhook } from './config.ts';
import { deadlineEvents, type DeadlineTrouble } from './deadline-events.ts';
import { drillEvent } from './drill-events.ts';
import type { Occurrence } from './event.ts';
import { Outbox, type OutboxParts } from './outbox.ts';
import { taskEvents, type TaskTrouble } from './task-events.ts';

const CHECK_EVERY_MS = MINUTE;
const ALL = 'all';

const taskTroubles = defineCollection<TaskTrouble>('webhook_tasks');
const deadlineTroubles = defineCollection<DeadlineTrouble>('webhook_deadlines');

/** By the cluster that was backed up: the run of the last drill that was told of. */
const toldDrills = defineCollection<string>('webhook_drills');

interface NotifierParts extends OutboxParts {
  drills: DrillLog;
  clusters: ClusterRegistry;
  records: TaskRecords;
  repairs: RepairService;
  metrics: Registry;
}

/**
 * Compares the server's state with a stored record of what has been said, and queues the difference.
 * The record is written last, so a crash may repeat an event, under the same ID, but loses none.
 */
export class Notifier {
  readonly #parts: NotifierParts;
  readonly #graceMs: number | undefined;
  readonly #outboxes: Outbox[];
  readonly #loop = new WakeableLoop();
  /** By cluster: the latest reading that has not been looked at. */
  readonly #deadlines = new Map<string, TableDeadline[]>();

  constructor(
    parts: NotifierParts,
    webhooks: readonly Webhook[],
    backupGraceMs: number | undefined,
  ) {
    this.#parts = parts;
    this.#graceMs = backupGraceMs;
    this.#outboxes = webhooks.map((webhook) => new Outbox(parts, webhook));
    addScrapedGauge(
      parts.metrics,
      'webhook_waiting_seconds',
      'How long the oldest undelivered message has waited; 0 if there is none.',
      ['webhook'],
      () =>
        Promise.all(
          this.#outboxes.map(async (outbox) => {
            const [oldest] = await outbox.waiting();
            const waitedMs = oldest ? parts.clock.now() - oldest.queuedAt : 0;
            return [{ webhook: outbox.webhook.name }, Math.floor(waitedMs / SECOND)];
          }),
        ),
    );
  }

  /** Only the server that runs the tasks may call it. Resolves once the signal has ended it. */
  async run(signal: AbortSignal): Promise<void> {
    const { records, repairs, clock, log } = this.#parts;
    if (this.#outboxes.length === 0) return;
    records.onChange((task) => {
      if (isWatched(task)) this.#loop.wake();
    });
    repairs.onDeadlines((clusterId, tables) => {
      this.#deadlines.set(clusterId, tables);
      this.#loop.wake();
    });
    await Promise.all([
      ...this.#outboxes.map((outbox) => outbox.keepSending(signal)),
      this.#loop.run(clock, signal, async () => {
        const next = clock.now() + CHECK_EVERY_MS;
        try {
          await this.#checkTasks();
          await this.#checkDeadlines();
          await this.#checkDrills();
        } catch (error) {
          if (!signal.aborted) log.warn(`cannot queue webhook messages yet: ${messageOf(error)}`);
        }
        return next;
      }),
    ]);
  }

  async #checkTasks(): Promise<void> {
    const { store, records, clock } = this.#parts;
    const stored = await store.list(taskTroubles, ALL);
    const before = new Map(stored.map(({ key, value }) => [key, value]));
    for (const task of [...records.all()].filter(isWatched)) {
      const key = keyOf(task);
      const limits = { now: clock.now(), graceMs: this.#graceMs };
      const { events, said } = taskEvents(task, before.get(key), limits);
      if (said) before.delete(key);
      if (events.length === 0) continue;
      await this.#queue(task.clusterId, events);
      if (said) await store.put(taskTroubles, ALL, key, said);
    }
    // What is left is of tasks that have recovered, or are gone.
    for (const key of before.keys()) await store.delete(taskTroubles, ALL, key);
  }

  async #checkDeadlines(): Promise<void> {
    const { store, clock, clusters } = this.#parts;
    for (const [clusterId, tables] of this.#deadlines) {
      this.#deadlines.delete(clusterId);
      const before = (await store.get(deadlineTroubles, ALL, clusterId)) ?? {};
      const { events, said } = deadlineEvents(clusterId, tables, before, clock.now());
      await this.#queue(clusterId, events);
      if (!isDeepStrictEqual(said, before)) await store.put(deadlineTroubles, ALL, clusterId, said);
    }
    const managed = new Set((await clusters.list()).map(({ id }) => id));
    for (const { key } of await store.list(deadlineTroubles, ALL))
      if (!managed.has(key)) await store.delete(deadlineTroubles, ALL, key);
  }

  async #checkDrills(): Promise<void> {
    const { store, clusters, drills } = this.#parts;
    const told = new Map((await store.list(toldDrills, ALL)).map(({ key, value }) => [key, value]));
    for (const { id } of await clusters.list()) {
      const drill = await drills.latest(id);
      if (drill && drill.run_id !== told.get(id)) {
        await this.#queue(id, [drillEvent(drill, await drills.undrilled(id))]);
        await store.put(toldDrills, ALL, id, drill.run_id);
      }
      told.delete(id);
    }
    for (const id of told.keys()) await store.delete(toldDrills, ALL, id);
  }

  async #queue(clusterId: string, events: readonly Occurrence[]): Promise<void> {
    for (const event of events) {
      const { id, name } = await this.#parts.clusters.find(clusterId);
      const message = namingCluster(event.message, { id, name });
      for (const outbox of this.#outboxes)
        await outbox.add({ ...event, message, cluster: { id, name } });
    }
  }
}
