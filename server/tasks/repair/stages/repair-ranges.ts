import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf } from '../../../../common/errors.ts';
import { groupBy } from '../../../../common/group-by.ts';
import type { ClusterView } from '../plan/cluster-view.ts';
import { warnOfKeptTombstones } from '../plan/down-nodes.ts';
import { RangeDispatcher, type RangeJob } from '../plan/range-dispatcher.ts';
import { splitBatch, type Piece } from '../plan/range-job.ts';
import { nodesOf, type Grouping, type RingPlan } from '../plan/ring-plan.ts';
import { MAX_STRIKES, type RepairRun } from '../run-state.ts';
import { outcomeAmong, type TableRepair } from '../table-outcomes.ts';
import { JobPool, type Ended } from './job-pool.ts';
import { sendRangeJob, type TableWork } from './send-range-job.ts';

type Job = RangeJob<TableWork>;

// Halving finds a few bad ranges in fewer jobs than this. More means that nothing works.
const MAX_FAILURES_IN_A_ROW = 32;

/** Repairs tables by token ranges, and plans what is left again whenever a ring changes. */
export async function repairByRanges(
  run: RepairRun,
  tables: readonly TableRepair[],
  throttlesJobs: boolean,
): Promise<void> {
  while (run.mayStartJobs) {
    await run.refresh({ afterFailure: false });
    const works = await planWork(run, tables);
    if (works.length === 0) return;
    const dispatcher = await RangeDispatcher.of(works, {
      capacityOf: (node) => run.view.capacityOf(node),
      throttlesJobs,
      startSmall: run.checkpoint.resumed,
      lastJobs: run.lastJobs,
    });
    const pass = new RangePass(run, works, dispatcher);
    await JobPool.use(run, (pool: JobPool<Job, void>) => pass.complete(pool));
    if (!pass.isStale) return;
    run.notice('the ring changed during the repair; what was left was planned again');
  }
}

async function planWork(run: RepairRun, tables: readonly TableRepair[]): Promise<TableWork[]> {
  const works: TableWork[] = [];
  for (const repair of tables.filter((table) => !table.isSettled)) {
    const ring = await run.readRing(repair);
    if (ring) await run.useRing(repair, ring);
    if (!ring || repair.isSettled) continue;
    const bytes = repair.tally.size / Math.max(1, ring.fewestSelected);
    works.push({ repair, ring, bytes, settled: repair.settled, grouping: groupingOf(run, repair) });
  }
  return works;
}

function groupingOf({ setup, view }: RepairRun, repair: TableRepair): Grouping {
  if (repair.tally.size >= setup.scope.small_table_threshold) return 'replica-set';
  const takesOnePass =
    view.topology.capabilities.smallTableRepair &&
    repair.table.replication === 'vnodes' &&
    repair.ring.hasAllRanges &&
    repair.settled.isEmpty;
  // The node frees tombstones only after a repair among exactly as many nodes as there are replicas.
  const keepsTombstones =
    view.tombstonesAwaitRepair(repair.table) !== false &&
    repair.ring.rangesOfNode.size > repair.ring.fewestReplicas;
  return takesOnePass && !keepsTombstones ? 'whole' : 'coordinator';
}

/** Carries out one plan, until it is done or a ring no longer matches it. */
class RangePass {
  isStale = false;
  readonly #run: RepairRun;
  readonly #dispatcher: RangeDispatcher<TableWork>;
  /** The unfinished tables, each with its ring as last read. */
  readonly #rings: Map<TableWork, RingPlan>;
  readonly #failuresInARow = new Map<string, number>();

  constructor(run: RepairRun, works: TableWork[], dispatcher: RangeDispatcher<TableWork>) {
    this.#run = run;
    this.#dispatcher = dispatcher;
    this.#rings = new Map(works.map((work) => [work, work.ring]));
  }

  async complete(pool: JobPool<Job, void>): Promise<void> {
    const run = this.#run;
    let seen: ClusterView | undefined;
    for (;;) {
      const now = run.setup.clock.now();
      await this.#startJobs(pool, now);
      if (pool.jobs.length === 0 && (!this.#mayStartJobs || this.#dispatcher.isDrained)) return;
      const ended = await pool.wait(this.#dispatcher.wakeAt(now, run.pace));
      // A job proves something only if the ring still is what the job was planned for.
      await run.refresh({ afterFailure: ended.some((end) => 'error' in end) });
      const lookedAgain = seen !== run.view;
      seen = run.view;
      if (lookedAgain) this.#warnOfKeptTombstones();
      await this.#checkRings(ended, lookedAgain);
      for (const end of ended) await this.#settle(end);
    }
  }

  #warnOfKeptTombstones(): void {
    const tables = Array.from(this.#rings.keys(), ({ repair }) => repair.table);
    for (const warning of warnOfKeptTombstones(this.#run.view, tables)) this.#run.notice(warning);
  }

  get #mayStartJobs(): boolean {
    return this.#run.mayStartJobs && !this.isStale;
  }

  async #startJobs(pool: JobPool<Job, void>, now: number): Promise<void> {
    const run = this.#run;
    while (this.#mayStartJobs) {
      const job = this.#dispatcher.next(now, run.pace);
      if (!job) return;
      if (run.problemAmong(nodesOf(job.pieces.map((piece) => piece.of))) === undefined) {
        pool.start(job, job.strikes + 1, (signal) => sendRangeJob(run, job, signal));
      } else {
        await this.#skipDownReplicas(job, now);
      }
      // While many nodes are free, each choice looks at every replica set.
      await nextTurn();
    }
  }

  async #skipDownReplicas(job: Job, now: number): Promise<void> {
    const run = this.#run;
    this.#dispatcher.finish(job, now, true);
    const byProblem = groupBy(job.pieces, (piece) => run.problemAmong(piece.of.replicas.nodes));
    for (const [problem, pieces] of byProblem) {
      if (problem !== undefined) await run.giveUp(job.work.repair, pieces, problem);
      else this.#dispatcher.retry(job, splitBatch({ ...job, pieces }, false), now);
    }
  }

  async #checkRings(ended: readonly Ended<Job, void>[], lookedAgain: boolean): Promise<void> {
    const compared = new Map<RingPlan, RingPlan>();
    for (const [work, known] of this.#rings) {
      const { repair } = work;
      // Tablets change without a sign in the cluster's stamp.
      const mayHaveChanged =
        repair.table.replication === 'tablets'
          ? ended.some(({ job }) => job.work === work)
          : lookedAgain;
      const ring = mayHaveChanged && !repair.isSettled ? await this.#run.readRing(repair) : known;
      if (ring && !repair.isSettled) {
        this.#rings.set(work, ring);
        if (compared.get(known) !== ring && !(await known.equals(ring))) this.isStale = true;
        compared.set(known, ring);
      } else {
        if (repair.dropped) this.#dispatcher.forget(work);
        this.#rings.delete(work);
      }
    }
  }

  async #settle(end: Ended<Job, void>): Promise<void> {
    const { job } = end;
    const succeeded = !('error' in end);
    this.#dispatcher.finish(job, end.endedAt, succeeded);
    const ring = this.#rings.get(job.work);
    if (!ring) return;
    const key = `${job.work.repair.name} ${job.nodes.join()}`;
    if (succeeded) {
      this.#failuresInARow.delete(key);
      const covered = job.pieces.filter((piece) => ring.has(piece.of));
      for (const [outcome, pieces] of groupBy(covered, ({ of }) => outcomeAmong(of.replicas))) {
        await this.#run.succeed(job.work.repair, pieces, outcome);
      }
    } else if (this.#mayStartJobs) {
      const inARow = (this.#failuresInARow.get(key) ?? 0) + 1;
      this.#failuresInARow.set(key, inARow);
      await this.#retryOrGiveUp(end, inARow >= MAX_FAILURES_IN_A_ROW);
    }
  }

  async #retryOrGiveUp(end: Ended<Job, void>, isHopeless: boolean): Promise<void> {
    const { job } = end;
    const { scope, config, context } = this.#run.setup;
    const { repair } = job.work;
    const cause = `${describePieces(job.pieces)}: ${messageOf(end.error)}`;
    context.log.warn({ table: repair.name }, `repair job failed: ${cause}`);
    const retries = splitBatch(job, end.timedOut);
    const strikes = retries[0]!.strikes;
    if (isHopeless) {
      await this.#run.giveUp(repair, [...job.pieces, ...this.#dispatcher.abandon(job)], cause);
    } else if (scope.fail_fast || strikes >= MAX_STRIKES) {
      await this.#run.giveUp(repair, job.pieces, cause);
    } else {
      this.#dispatcher.retry(job, retries, end.endedAt + config.retry_wait * 2 ** strikes);
    }
  }
}

function describePieces(pieces: readonly Piece[]): string {
  const [first] = pieces;
  const ranges = new Set(pieces.map((piece) => piece.of)).size;
  return ranges === 1
    ? `range (${first!.of.start}, ${first!.of.end}]`
    : `a job of ${ranges} ranges`;
}
