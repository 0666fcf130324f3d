import { outstanding, schemaOf } from '../e2e/restore/shop.ts';
import { waitUntil, type Deployment } from '../support/deployment.ts';
import {
  changesOnNodes,
  checkChangesAreShown,
  checkOnlyFilesOf,
  checkReplicas,
  checkRestores,
  completeBackups,
  demand,
} from './checks.ts';
import { Faults } from './faults.ts';
import { Dice, type Plan } from './plan.ts';
import { BUSY_KEYS, KEYSPACES, TABLES, Workload } from './workload.ts';
import { BUCKET, LOCATION, type World } from './world.ts';

// A sample's read mends its row, so with many the replicas would show no fault of a restore.
export const BACKUP = { location: [LOCATION], keyspace: KEYSPACES, rate_limit: ['0'], samples: 4 };
export const HANG_MS = 180_000;

export interface Outcome {
  /** How the run under faults ended. */
  status: string;
  struck: string[];
  isProtected?: boolean;
}

/** Runs one operation under faults, then lets it finish without. Throws if a promise is broken. */
export class History {
  readonly #world: World;
  readonly #plan: Plan;
  readonly #workload: Workload;
  /** The workload's times between which each backup was taken. */
  readonly #backups = new Map<string, { from: number; to: number }>();
  readonly #tasks: string[] = [];
  readonly #restoresSchema: boolean;

  constructor(world: World, plan: Plan) {
    const { sim } = world.deployment;
    this.#world = world;
    this.#plan = plan;
    this.#workload = new Workload(sim, new Dice(plan.seed));
    this.#restoresSchema =
      plan.operation === 'restore' &&
      !plan.drills &&
      plan.withSchema &&
      sim.node(0).release.has('6.0');
  }

  get #d() {
    return this.#world.deployment;
  }

  async play(): Promise<Outcome> {
    const schema = schemaOf(this.#d);
    const start = await this.#prepare();
    const faults = new Faults(this.#world, this.#plan, new Dice(this.#plan.seed));
    const from = this.#workload.time;

    const task = (faults.task = await start());
    this.#world.onStep = (step) => {
      if (step.kind !== 'agent' && !this.#restoresSchema) this.#workload.write({ keys: BUSY_KEYS });
      return faults.onStep(step);
    };
    await endedTask(this.#d, task).finally(() => faults.end());
    // A server that was killed as the run ended may take it up again.
    const status = await endedTask(this.#d, task);
    this.#world.onStep = undefined;

    await checkChangesAreShown(this.#d, schema, { wasDropped: this.#restoresSchema });
    await this.#checkBackups(from);
    const isRolledBack = status !== 'DONE' && (await this.#recover(task, from));
    if (isRolledBack) checkReplicas(this.#d, (table) => this.#d.sim.rows(table));
    else await this.#checkDone(task);
    await this.#checkNothingIsLeft(schema);
    await this.#clearAway();
    return { status, struck: faults.struck };
  }

  /** Sets the scene, and gives the function that starts the operation's task. */
  async #prepare(): Promise<() => Promise<string>> {
    const { sim } = this.#d;
    const { operation, retries } = this.#plan;
    const schedule = { num_retries: retries, retry_wait: '1s' };
    await this.#world.s3.createBucket(BUCKET);
    this.#workload.write({ count: 150 });
    if (operation === 'repair') {
      this.#workload.write({ count: 150, toOneReplica: true });
      const properties = { keyspace: KEYSPACES, small_table_threshold: 0 };
      return () => this.#create('repair', properties, schedule);
    }

    const backup = await this.#create('backup', { ...BACKUP, retention: 2 });
    const tag = await this.#awaitBackup(backup);
    if (this.#plan.drills) return () => this.#create('drill', BACKUP, schedule);
    if (operation === 'restore') {
      if (this.#restoresSchema) for (const name of KEYSPACES) sim.execute(`DROP KEYSPACE ${name}`);
      else for (const table of TABLES) sim.execute(`TRUNCATE ${table}`);
      const what = { restore_tables: true, restore_schema: this.#restoresSchema };
      return () => this.#create('restore', { ...BACKUP, ...what, snapshot_tag: tag }, schedule);
    }

    // The next backup shares some files with the first, and replaces others.
    this.#workload.write({ count: 20 });
    for (const table of TABLES) sim.compact(table, sim.node(0));
    if (operation === 'purge') await this.#awaitBackup(await this.#restart(backup));
    const properties = { ...BACKUP, retention: 1, purge_only: operation === 'purge' };
    await this.#d.apiOk('PUT', `task/${backup}`, {
      type: 'backup',
      enabled: true,
      schedule,
      properties,
    });
    return () => this.#restart(backup);
  }

  /** Without faults, the task must finish, or its rollback. True after a rollback. */
  async #recover(task: string, from: number) {
    const { operation, rollsBack } = this.#plan;
    const isRollback =
      operation === 'restore' && !this.#plan.drills && rollsBack && !this.#restoresSchema;
    await this.#awaitDone(
      await (isRollback ? this.#create('restore', { rollback: true }) : this.#restart(task)),
    );
    if (operation === 'backup' || operation === 'purge') await this.#checkBackups(from);
    return isRollback;
  }

  async #checkBackups(from: number) {
    const { operation } = this.#plan;
    if (operation === 'repair') return;
    const tags = await completeBackups(this.#d, LOCATION);
    demand(tags.length > 0, 'no complete backup is left');
    // A restore proves its own backup.
    for (const tag of operation === 'restore' ? [] : tags) {
      const times = this.#backups.get(tag) ?? { from, to: this.#workload.time };
      await checkRestores(this.#d, this.#workload, { location: LOCATION, tag, ...times });
    }
  }

  async #checkDone(task: string) {
    const { operation, drills } = this.#plan;
    if (drills) {
      const { rows_checked, rows_found } = (await this.#d.progress(task)).progress.verification;
      demand(
        rows_found > 0 && rows_found === rows_checked,
        `the drill says DONE, but found ${rows_found} of ${rows_checked} rows`,
      );
    }
    if (operation === 'restore' || operation === 'repair')
      return checkReplicas(this.#d, (table) => this.#workload.rowsAt(table));
    const tags = await completeBackups(this.#d, LOCATION);
    const earlier = [...this.#backups.keys()];
    if (operation === 'purge') {
      demand(tags.join() === earlier.at(-1), `the purge says DONE, but leaves ${tags.join()}`);
      return checkOnlyFilesOf(
        this.#d,
        LOCATION,
        tags[0]!,
        this.#world.s3.buckets.get(BUCKET)!.keys(),
      );
    }
    const tag = (await this.#d.progress(task)).progress.snapshot_tag;
    demand(
      tags.includes(tag) && !earlier.includes(tag),
      `the backup says DONE, but ${tag} is not new or not among the complete ${tags.join()}`,
    );
  }

  async #checkNothingIsLeft(schema: string[]) {
    let shown: string[] = [];
    await waitUntil(
      () => `the server to take back: ${shown.join('; ')}`,
      async () => (shown = await outstanding(this.#d)).length === 0,
      { timeoutMs: HANG_MS, intervalMs: 200 },
    );
    const left = changesOnNodes(this.#d, schema).map(({ change }) => change);
    demand(left.length === 0, `not shown as outstanding: ${left.join('; ')}`);
  }

  async #clearAway() {
    const { sim } = this.#d;
    for (const task of this.#tasks) await this.#d.apiOk('DELETE', `task/${task}`);
    for (const name of KEYSPACES) sim.execute(`DROP KEYSPACE ${name}`);
    for (const { log } of [sim.rest, sim.cql, sim.loads, sim.repairs]) log.length = 0;
  }

  async #create(type: string, properties: object, schedule: object = { num_retries: 0 }) {
    const task = await this.#d.startTask(type, properties, { schedule });
    this.#tasks.push(task);
    return task;
  }

  async #restart(task: string) {
    await this.#d.apiOk('PUT', `task/${task}/start`);
    return task;
  }

  async #awaitBackup(task: string): Promise<string> {
    const { progress } = await this.#awaitDone(task);
    this.#backups.set(progress.snapshot_tag, {
      from: this.#workload.time,
      to: this.#workload.time,
    });
    return progress.snapshot_tag;
  }

  async #awaitDone(task: string) {
    const status = await endedTask(this.#d, task);
    const latest = await this.#d.progress(task);
    demand(status === 'DONE', `without faults, ${task} ended as ${status}: ${latest.run.cause}`);
    return latest;
  }
}

/** The task's status once it has nothing more to run. */
export async function endedTask(d: Deployment, task: string): Promise<string> {
  const path = `tasks?task_id=${task.split('/')[1]}`;
  let item: any;
  await waitUntil(
    () => `${task}, which hangs as ${item?.status}`,
    async () => {
      item = (await d.api('GET', path).catch(() => undefined))?.body?.[0];
      return ['DONE', 'ERROR', 'STOPPED'].includes(item?.status) && !item.next_activation;
    },
    { timeoutMs: HANG_MS, intervalMs: 100 },
  );
  return item.status;
}
