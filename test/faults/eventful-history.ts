import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { outstanding, schemaOf, stagedFiles } from '../e2e/restore/shop.ts';
import { waitUntil } from '../support/deployment.ts';
import { completeBackups, demand, restoreBeside } from './checks.ts';
import { Faults } from './faults.ts';
import { BACKUP, HANG_MS, type Outcome } from './history.ts';
import { Operator, WEEKLY } from './operator.ts';
import { Dice, type Plan } from './plan.ts';
import { BUSY_KEYS, KEYSPACES, quietRows, TABLES, Workload } from './workload.ts';
import { BUCKET, LOCATION, type World } from './world.ts';

// A tag is a whole second, and after another of the same second it is the next.
const ROUNDING_MS = 3000;

/** One operation beside an operator, in a world that changes. Throws if a promise is broken. */
export class EventfulHistory {
  readonly #workload: Workload;
  readonly #operator: Operator;
  /** By table: what the first backup has of the rows that no later write touches. */
  readonly #saved = new Map<string, [string, string][]>();
  #firstTag = '';

  constructor(
    private readonly world: World,
    private readonly plan: Plan,
  ) {
    this.#workload = new Workload(this.#d.sim, new Dice(plan.seed));
    this.#operator = new Operator(world, this.#workload, plan.operation, BACKUP);
  }

  get #d() {
    return this.world.deployment;
  }

  async play(): Promise<Outcome> {
    const [{ world, plan }, operator] = [this, this.#operator];
    await this.#prepare();
    const faults = new Faults(world, plan, new Dice(plan.seed), operator);
    faults.task = operator.task = await this.#start(this.#firstTag);
    world.onStep = (step) => {
      if (step.kind !== 'agent') this.#workload.write({ keys: BUSY_KEYS });
      return faults.onStep(step);
    };
    await this.#idle().finally(() => faults.end());
    world.onStep = undefined;
    const status = (await this.#idle()).get(operator.task) ?? 'GONE';
    // What follows a run that is DONE is no longer its concern.
    if (status === 'DONE') await this.#checkDone(operator.ringChanges === 0);

    await faults.pause();
    await this.#idle();
    if (operator.isClockAhead) {
      await this.#d.server.kill();
      await world.startServer();
      await this.#idle();
    }
    if (status !== 'DONE' || operator.hasLostState) await this.#finish();

    const isProtected = await this.#checkBackups();
    await this.#checkNothingIsLeft();
    await this.#clearAway();
    return { status, struck: faults.struck, isProtected };
  }

  async #prepare() {
    const [d, workload, { operation }] = [this.#d, this.#workload, this.plan];
    await this.world.s3.createBucket(BUCKET);
    workload.write({ count: 150 });
    for (const table of TABLES) this.#saved.set(table, quietRows(workload.rowsAt(table)));
    await d.startTask('repair', { keyspace: KEYSPACES }, { schedule: WEEKLY });
    const retention = this.plan.retries === 0 ? { retention: 1 } : { retention_days: 7 };
    const task = await d.startTask('backup', { ...BACKUP, ...retention }, { schedule: WEEKLY });
    this.#operator.backupTask = task;
    await d.apiOk('PUT', `task/${task}/start`);
    this.#firstTag = (await d.waitForStatus(task, 'DONE')).progress.snapshot_tag;

    if (operation === 'restore') for (const table of TABLES) d.sim.execute(`TRUNCATE ${table}`);
    else for (const table of TABLES) d.sim.compact(table, d.sim.node(0));
    if (operation === 'repair') {
      for (const table of TABLES)
        for (let row = 100; row < 160; row++) {
          d.sim.write(
            table,
            { [`k${row}`]: 'lonely' },
            { on: d.sim.replicasOf(table, `k${row}`).slice(0, 1) },
          );
        }
    }
  }

  /** Starts the operation's task, as a new one unless that is the scheduled backup. */
  async #start(snapshot_tag: string) {
    const [d, { operation }, { backupTask }] = [this.#d, this.plan, this.#operator];
    if (operation === 'restore')
      return d.startTask('restore', { ...BACKUP, restore_tables: true, snapshot_tag });
    if (operation === 'repair')
      return d.startTask('repair', { keyspace: KEYSPACES, small_table_threshold: 0 });
    if (operation === 'purge') return d.startTask('backup', { ...BACKUP, purge_only: true });
    if ((await d.api('PUT', `task/${backupTask}/start`)).status === 200) return backupTask;
    return d.startTask('backup', BACKUP);
  }

  /** Left alone, the task must finish, or a new one in its place. */
  async #finish() {
    const [d, operator] = [this.#d, this.#operator];
    if ((await d.api('PUT', `task/${operator.task}/start`)).status !== 200) {
      operator.task = await this.#start(operator.hasLostState ? this.#firstTag : 'latest');
    }
    const status = (await this.#idle()).get(operator.task);
    const { run } = await d.progress(operator.task);
    demand(status === 'DONE', `left alone, ${operator.task} ended as ${status}: ${run.cause}`);
    await this.#checkDone(true);
    for (const notice of operator.hasLostState ? (run.notices ?? []) : []) {
      for (const statement of notice.split('run after the restore: ').slice(1))
        d.sim.execute(statement);
    }
  }

  /** If the ring changed during the last run, a new replica may have come too late for it. */
  async #checkDone(onEveryReplica: boolean) {
    const [{ sim }, { operation }] = [this.#d, this.plan];
    for (const table of operation === 'restore' || operation === 'repair' ? TABLES : []) {
      const all = sim.rows(table);
      const held = new Map(sim.nodes.map((node) => [node, sim.rows(table, node)]));
      const wanted = operation === 'restore' ? this.#saved.get(table)! : quietRows(all);
      const lacking = wanted.filter(([key, value]) =>
        onEveryReplica
          ? sim.replicasOf(table, key).some((node) => held.get(node)![key] !== value)
          : all[key] !== value,
      );
      demand(
        lacking.length === 0,
        `the run says DONE, but ${table} lacks ${lacking.length} of ${wanted.length} rows on some replica`,
      );
    }
  }

  /**
   * A cluster that had a complete backup still has one that restores. If the report says PROTECTED,
   * which this gives back, the backup that it names has every table as of the time that it gives.
   */
  async #checkBackups() {
    const [d, workload, { wiped, hasLostState }] = [this.#d, this.#workload, this.#operator];
    demand((await completeBackups(d, LOCATION)).length > 0, 'no complete backup is left');
    const [report] = (await d.apiOk('GET', `/report?cluster=${d.name}`)).clusters;
    const named =
      report.state === 'ok' ? report.backups.find(({ scheduled }: any) => scheduled) : undefined;
    const breach = named
      ? `the report says PROTECTED by ${named.snapshot_tag}, but`
      : 'the latest backup is listed as complete, but';
    const { tag, rows } = await restoreBeside(d, LOCATION, named?.snapshot_tag ?? 'latest', breach);

    const isRestore = this.plan.operation === 'restore';
    for (const table of TABLES) {
      // A restore puts back what was wiped, and a server that knows of it marks the backups meanwhile.
      if (tag !== this.#firstTag && (isRestore ? hasLostState : wiped.has(table))) continue;
      const restored = rows.get(table)!;
      const wrong = this.#saved
        .get(table)!
        .filter(([key, value]) => restored[key] !== value)
        .map(([key]) => key);
      if (named && !isRestore) {
        const from = workload.timeAt(Date.parse(named.taken_at) - ROUNDING_MS);
        wrong.push(
          ...workload
            .wrongKeys(table, restored, from, workload.time)
            .filter((key) => restored[key] !== 'lonely'),
        );
      }
      demand(wrong.length === 0, `${breach} it restores wrong rows of ${table}: ${wrong.join()}`);
    }
    return named !== undefined;
  }

  async #checkNothingIsLeft() {
    const { sim } = this.#d;
    const { hasLostState } = this.#operator;
    let shown: string[] = [];
    await waitUntil(
      () => `the server to take back: ${shown.join('; ')}`,
      async () => (shown = await outstanding(this.#d)).length === 0,
      { timeoutMs: HANG_MS, intervalMs: 200 },
    );
    const left = [
      ...sim.violations,
      ...TABLES.filter((table) => sim.tombstoneGc(table).mode === 'disabled').map(
        (table) => `tombstone_gc of ${table}`,
      ),
      ...(schemaOf(this.#d).some((cql) => cql.startsWith('CREATE INDEX by_value'))
        ? []
        : ['the loss of the index']),
      // No backup tells what these were, so a server that has lost its state cannot.
      ...(hasLostState ? [] : [...sim.problems(), ...sim.snapshots(), ...stagedFiles(this.#d)]),
    ];
    demand(left.length === 0, `not shown as outstanding: ${left.join('; ')}`);
  }

  async #clearAway() {
    const [d, { sim }] = [this.#d, this.#d];
    for (const task of (await this.#idle()).keys()) await d.apiOk('DELETE', `task/${task}`);
    if (this.#operator.hasLostState) {
      sim.setBalancing(true);
      await d.apiOk('DELETE', 'backups/local_snapshots');
      for (const node of sim.nodes) {
        for (const path of stagedFiles({ sim: { nodes: [node] } } as any))
          rmSync(join(node.dataDir, '..', path), { force: true, recursive: true });
      }
    }
    for (const name of KEYSPACES) sim.execute(`DROP KEYSPACE ${name}`);
    for (const { log } of [sim.rest, sim.cql, sim.loads, sim.repairs]) log.length = 0;
  }

  /** The status of each task, once none is at work. */
  async #idle() {
    let tasks: any[] | undefined;
    await waitUntil(
      () =>
        `the tasks, which hang as ${tasks?.map(({ type, status }) => `${type} ${status}`).join()}`,
      async () => {
        const reply = await this.#d.api('GET', 'tasks?all=true').catch(() => undefined);
        tasks =
          reply?.status === 200
            ? (reply.body ?? []).filter(({ type }: any) => type !== 'healthcheck')
            : undefined;
        return tasks?.every(({ status }) => ['NEW', 'DONE', 'ERROR', 'STOPPED'].includes(status));
      },
      { timeoutMs: HANG_MS, intervalMs: 100 },
    );
    return new Map<string, string>(tasks!.map(({ type, id, status }) => [`${type}/${id}`, status]));
  }
}
