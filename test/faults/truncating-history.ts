import type { TruncationReport } from '../../openapi/manager-api/restore.ts';
import { waitUntil } from '../../sandbox/wait-until.ts';
import { outstanding, schemaOf } from '../e2e/restore/shop.ts';
import { changesOnNodes, checkChangesAreShown, demand } from './checks.ts';
import { Faults } from './faults.ts';
import { BACKUP, endedTask, HANG_MS, type Outcome } from './history.ts';
import { Dice, OPERATIONS, planOf, type Plan } from './plan.ts';
import { BUSY_KEYS, KEYSPACES, quietRows, TABLES, Workload } from './workload.ts';
import { BUCKET, type World } from './world.ts';

/** Where a fault aims, besides anywhere in the run: about how many such steps there are. */
const AIMS = [
  { step: 'node', matching: 'TRUNCATE', steps: 2 },
  { step: 'node', matching: 'TRUNCATE', steps: 2 },
  { step: 'node', matching: '/storage_service/snapshots', steps: 24 },
  { step: 'node', steps: 550 },
  { step: 'bucket', steps: 600 },
  { step: 'agent', steps: 380 },
] as const;

/** The faults of a restore's seed, spread over the longer run and drawn towards the truncation. */
export function truncatingPlanOf(seed: number): Plan {
  const dice = new Dice(seed);
  const restore = planOf(seed * 2 * OPERATIONS.length + OPERATIONS.indexOf('restore'));
  const faults = restore.faults.map((fault) => {
    const { steps, ...aim } = fault.name.includes('bucket') ? AIMS[4] : dice.pick(AIMS);
    return { ...fault, ...aim, at: 1 + dice.below(steps) };
  });
  return { ...restore, seed, faults, withSchema: false, truncates: true };
}

/**
 * A restore with `--truncate` under faults and writes. Whether it is then finished, rolled back or
 * left as it is, the commands that it printed must bring back all that was written before its gap.
 */
export class TruncatingHistory {
  readonly #world: World;
  readonly #plan: Plan;
  readonly #workload: Workload;

  constructor(world: World, plan: Plan) {
    this.#world = world;
    this.#plan = plan;
    this.#workload = new Workload(world.deployment.sim, new Dice(plan.seed));
  }

  get #d() {
    return this.#world.deployment;
  }

  async play(): Promise<Outcome> {
    const [world, workload, d] = [this.#world, this.#workload, this.#d];
    const schema = schemaOf(d);
    await world.s3.createBucket(BUCKET);
    workload.write({ count: 150 });
    const { snapshot_tag } = (await d.runTask('backup', BACKUP)).progress;
    const backedUpAt = workload.time;
    workload.write({ count: 100 });

    const faults = new Faults(world, this.#plan, new Dice(this.#plan.seed));
    const task = (faults.task = await d.startTask(
      'restore',
      {
        ...BACKUP,
        snapshot_tag,
        restore_tables: true,
        truncate: true,
        truncate_tables: Object.fromEntries(
          TABLES.map((table) => [table, d.sim.tableId(table).replaceAll('-', '')]),
        ),
      },
      { schedule: { num_retries: this.#plan.retries, retry_wait: '1s' } },
    ));
    let isLate = false;
    world.onStep = (step) => {
      isLate ||= step.text.startsWith('TRUNCATE') && d.sim.loads.log.length > 0;
      if (step.kind !== 'agent') workload.write({ keys: BUSY_KEYS });
      return faults.onStep(step);
    };
    await endedTask(d, task).finally(() => faults.end());
    // A server that was killed as the run ended may take it up again.
    const status = await endedTask(d, task);
    world.onStep = undefined;
    await checkChangesAreShown(d, schema, {});
    if (status !== 'DONE') await this.#checkTruncationsAreShown();

    if (status === 'DONE' || !this.#plan.rollsBack) await this.#finish(task, status, backedUpAt);
    const { truncation } = (await d.progress(task)).progress;
    demand(!isLate, 'a table was truncated after a load had begun');
    if (status !== 'DONE' && this.#plan.rollsBack && this.#plan.seed % 2 === 0)
      await d.runTask('restore', { rollback: true });
    await this.#undo(truncation);

    await waitUntil(
      'the changes to be taken back',
      async () => (await outstanding(d)).length === 0,
      { timeoutMs: HANG_MS, intervalMs: 200 },
    );
    const left = changesOnNodes(d, schema).map(({ change }) => change);
    demand(left.length === 0, `not shown as outstanding: ${left.join('; ')}`);
    await this.#clearAway();
    return { status, struck: faults.struck };
  }

  async #checkTruncationsAreShown() {
    const shown = (await outstanding(this.#d)).join('; ');
    const statements = this.#d.sim.cql
      .matching(/^TRUNCATE/)
      .map(({ text }) => text.replaceAll('"', ''));
    // A run can fail after its last stage, at a change that it could not take back.
    const isRestored = this.#d.sim.cql.matching(/^CREATE INDEX/).length > 1;
    for (const table of TABLES.filter((name) => statements.includes(`TRUNCATE ${name}`))) {
      demand(
        isRestored || shown.includes(`table ${table} was truncated`),
        `the truncation of ${table} is not shown as outstanding`,
      );
    }
  }

  async #finish(task: string, status: string, backedUpAt: number) {
    const d = this.#d;
    if (status !== 'DONE') {
      await d.apiOk('PUT', `task/${task}/start`);
      const again = await endedTask(d, task);
      demand(
        again === 'DONE',
        `without faults, ${task} ended as ${again}: ${(await d.progress(task)).run.cause}`,
      );
    }
    for (const table of TABLES) {
      const rows = d.sim.rows(table);
      const [got, wanted] = [rows, this.#workload.rowsAt(table, backedUpAt)].map((some) =>
        quietRows(some).map(String).sort().join(),
      );
      demand(got === wanted, `the run says DONE, but ${table} is not as it was backed up`);
      d.sim.assertRows(table, rows);
    }
  }

  /** A table that no gap names must never have been truncated, and so has all its rows. */
  async #undo({ gaps, undo }: TruncationReport = { gaps: [], undo: [] }) {
    const workload = this.#workload;
    for (const command of undo)
      await this.#d.sctoolOk(...command.split(' ').slice(1), '--yes', '-r', '0');
    for (const table of TABLES) {
      const gap = gaps.find(({ tables }) => tables.includes(table));
      const from = gap ? workload.timeAt(Date.parse(gap.from)) : workload.time;
      const rows = this.#d.sim.rows(table);
      const wrong = workload.wrongKeys(table, rows, from, workload.time);
      demand(
        wrong.length === 0,
        `after the undo, ${table} lacks writes from before the gap: ${wrong.join()}`,
      );
      this.#d.sim.assertRows(table, rows);
    }
  }

  async #clearAway() {
    const d = this.#d;
    const { sim } = d;
    for (const { type, id } of await d.apiOk('GET', 'tasks?all=true')) {
      if (type !== 'healthcheck') await d.apiOk('DELETE', `task/${type}/${id}`);
    }
    for (const name of KEYSPACES) sim.execute(`DROP KEYSPACE ${name}`);
    for (const { log } of [sim.rest, sim.cql, sim.loads, sim.repairs]) log.length = 0;
  }
}
