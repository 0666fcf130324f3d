import { failed, messageOf } from '../../../../common/errors.ts';
import { groupBy } from '../../../../common/group-by.ts';
import type { TokenRange } from '../../../../common/tables/token.ts';
import { MINUTE, SECOND } from '../../../../common/time/duration.ts';
import type { TabletRepairResult } from '../../../../openapi/node-api/repair.ts';
import { tabletObstacle } from '../plan/down-nodes.ts';
import { nodesOf, type RingRange } from '../plan/ring-plan.ts';
import { nextTabletGroups } from '../plan/tablet-groups.ts';
import { intersect, TokenSet } from '../plan/token-set.ts';
import { MAX_STRIKES, type RepairRun } from '../run-state.ts';
import { outcomeAmong, type Outcome, type TableRepair } from '../table-outcomes.ts';
import { timesCutOff } from './closing-window.ts';
import { JobPool, type Ended } from './job-pool.ts';
import { sendTabletJob, type TabletJob } from './send-tablet-job.ts';
import { repairedBetween, watchRepairTimes, type RepairTimes } from './tablet-times.ts';

type Pool = JobPool<TabletJob, TabletRepairResult>;

// ScyllaDB may stamp a repair with the time of an earlier flush of hints, by a clock of its own.
const DEFAULT_FLUSH_CACHE_MS = MINUTE;
const CLOCK_ALLOWANCE_MS = 4 * MINUTE;
const MAX_FAILURES_IN_A_ROW = 64;

/** Repairs one table through the tablet repair API, while its tablets split, merge and move. */
export async function repairByTablets(run: RepairRun, repair: TableRepair): Promise<void> {
  if (repair.isSettled || !run.mayStartJobs) return;
  await JobPool.use(run, (pool: Pool) => new TabletPass(run, repair, pool).complete());
}

class TabletPass {
  readonly #run: RepairRun;
  readonly #repair: TableRepair;
  readonly #pool: Pool;
  /** Tablets that failed, by their last token. */
  readonly #retries = new Map<bigint, { strikes: number; group: number; notBefore: number }>();
  #failuresInARow = 0;
  #times?: RepairTimes;

  constructor(run: RepairRun, repair: TableRepair, pool: Pool) {
    this.#run = run;
    this.#repair = repair;
    this.#pool = pool;
  }

  async complete(): Promise<void> {
    const [run, repair, pool] = [this.#run, this.#repair, this.#pool];
    const readTimes = watchRepairTimes(run, repair.table);
    for (let ended: Awaited<ReturnType<Pool['wait']>> = []; ;) {
      await run.refresh({
        afterFailure: ended.some((end) => 'error' in end),
        needsEveryNode: true,
      });
      this.#times = await readTimes();
      const ring = await run.readRing(repair);
      if (!ring) return;
      await run.useRing(repair, ring);
      for (const job of [...pool.jobs, ...ended.map((end) => end.job)]) await this.#credit(job);
      if (ended.some((end) => end.result?.outcome === 'colocated'))
        return run.setAside(repair.table);
      for (const end of ended) await this.#settle(end);
      await this.#skipDownNodes();

      // Unless CQL shows it, a backup's pause of balancing ends only once no tablet is in repair.
      const yields = await run.setup.isBalancingPaused?.();
      const now = run.setup.clock.now();
      if (run.mayStartJobs && !yields && !tabletObstacle(run.view)) this.#startJobs(now);
      if (pool.jobs.length === 0 && (repair.isSettled || !run.mayStartJobs)) return;
      const waits = Array.from(this.#retries.values(), (retry) => retry.notBefore);
      if (yields) waits.push(now + SECOND);
      ended = await pool.wait(waits.reduce((a, b) => (b > now && b < a ? b : a), Infinity));
    }
  }

  #startJobs(now: number): void {
    const [run, repair] = [this.#run, this.#repair];
    const { ring, settled } = repair;
    const capacityOf = (node: string) => run.view.capacityOf(node);
    const running = this.#pool.jobs.map((job) => job.tablets);
    const largestGroup = (tablet: RingRange): number => {
      const retry = this.#retries.get(tablet.end);
      if (retry) return retry.notBefore > now ? 0 : retry.group;
      // Without repair times a request counts only once it ends, so it must fit into a window.
      const windows = timesCutOff(run, repair, tablet);
      if (windows === 0) return Infinity;
      return windows === 1 ? capacityOf(tablet.replicas.nodes[0]!).shards : 1;
    };
    const state = { ring, settled, running, capacityOf, largestGroup };
    for (const tablets of nextTabletGroups(state, run.pace)) {
      const wholeTable = run.pace.intensity === 0 && tablets.length === ring.ranges.length;
      const job = { tablets, wholeTable, startedAt: now, timesBefore: this.#times };
      // A shard repairs one tablet at a time, so the limit grows with the longest queue.
      const queues = groupBy(
        tablets.flatMap((tablet) => tablet.replicas.nodes),
        (node) => node,
      );
      const turns = Math.max(
        ...Array.from(queues, ([node, held]) => Math.ceil(held.length / capacityOf(node).shards)),
      );
      const strikes = this.#retries.get(tablets[0]!.end)?.strikes ?? 0;
      this.#pool.start(job, turns + strikes, (signal) => sendTabletJob(run, repair, job, signal));
    }
  }

  /** Counts the tablets whose repair time has moved on, whatever becomes of their request. */
  async #credit({ tablets, timesBefore }: TabletJob): Promise<void> {
    const times = this.#times;
    if (!times || !timesBefore) return;
    const repaired = tablets.flatMap(({ end }) => repairedBetween(timesBefore, times, end));
    await this.#run.succeed(this.#repair, this.#surelyCovered(repaired, false), 'full');
  }

  async #settle(end: Ended<TabletJob, TabletRepairResult>): Promise<void> {
    const { job, result } = end;
    if (!result) return this.#retryOrGiveUp(end, job.tablets, messageOf(end.error));
    const { replicas } = job.tablets[0]!;
    const times = job.timesBefore && this.#times;
    let { tablets } = job;
    let outcome: Outcome = outcomeAmong(replicas);
    if (result.outcome === 'ended') {
      if (outcome !== 'partial') outcome = 'unconfirmed';
      if (times && !replicas.narrowed) {
        // Those that were surely repaired have been credited. An old time disproves a repair.
        const lagMs = (result.flushCacheMs ?? DEFAULT_FLUSH_CACHE_MS) + CLOCK_ALLOWANCE_MS;
        const isOld = (tablet: RingRange): boolean =>
          !this.#repair.settled.covers(tablet) &&
          (times(tablet.end).time ?? 0) < job.startedAt - lagMs;
        const skipped = tablets.filter((tablet) => isOld(tablet) && this.#repair.ring.has(tablet));
        await this.#retryOrGiveUp(
          end,
          skipped,
          'the request ended early; it may have been aborted',
        );
        tablets = tablets.filter((tablet) => !isOld(tablet) && this.#repair.ring.has(tablet));
      }
    }
    const isWhole = job.wholeTable && tablets.length === job.tablets.length;
    await this.#run.succeed(this.#repair, this.#surelyCovered(tablets, isWhole), outcome);
    if (tablets.length > 0) this.#failuresInARow = 0;
  }

  /**
   * A token selects whichever tablet holds it when the request arrives, so only what that tablet
   * held both before and after the request was surely repaired.
   */
  #surelyCovered(tablets: readonly TokenRange[], wholeTable: boolean): TokenRange[] {
    const { ring, settled } = this.#repair;
    const covered = wholeTable
      ? ring.ranges
      : tablets.map((tablet) => intersect(tablet, ring.rangeAt(tablet.end)!));
    return covered.flatMap((range) => settled.missing(range));
  }

  async #retryOrGiveUp(
    { job, endedAt }: Ended<TabletJob, TabletRepairResult>,
    tablets: readonly RingRange[],
    cause: string,
  ): Promise<void> {
    const [run, repair] = [this.#run, this.#repair];
    const { scope, config, context } = run.setup;
    const open = tablets.filter((tablet) => !repair.settled.covers(tablet));
    if (open.length === 0 || !run.mayStartJobs) return;
    context.log.warn({ table: repair.name }, `repair of ${open.length} tablets failed: ${cause}`);
    if (++this.#failuresInARow >= MAX_FAILURES_IN_A_ROW)
      return this.#giveUp(repair.ring.ranges, cause);
    for (const tablet of open) {
      const strikes =
        (this.#retries.get(tablet.end)?.strikes ?? 0) + (job.tablets.length === 1 ? 1 : 0);
      if (scope.fail_fast || strikes >= MAX_STRIKES) {
        await this.#giveUp([tablet], `tablet (${tablet.start}, ${tablet.end}]: ${cause}`);
      } else {
        const notBefore = endedAt + config.retry_wait * 2 ** strikes;
        this.#retries.set(tablet.end, { strikes, notBefore, group: Math.ceil(open.length / 2) });
      }
    }
  }

  /** ScyllaDB would try for ever. */
  async #skipDownNodes(): Promise<void> {
    const run = this.#run;
    const obstacle = tabletObstacle(run.view);
    const problemOf = (nodes: readonly string[]): string | undefined =>
      obstacle ?? run.problemAmong(nodes);
    for (const job of this.#pool.jobs) {
      const problem = problemOf(nodesOf(job.tablets));
      if (problem !== undefined) this.#pool.cancel(job, failed(problem));
    }
    if ((!obstacle && run.view.missing.length === 0) || !run.mayStartJobs) return;
    const { ranges } = this.#repair.ring;
    for (const [problem, tablets] of groupBy(ranges, (r) => problemOf(r.replicas.nodes))) {
      if (problem !== undefined) await this.#giveUp(tablets, problem);
    }
  }

  /** Gives up what no running request may still repair. */
  async #giveUp(tablets: readonly RingRange[], cause: string): Promise<void> {
    const inFlight = new TokenSet(this.#pool.jobs.flatMap((job) => job.tablets));
    const idle = tablets.filter((tablet) => !inFlight.overlaps(tablet));
    await this.#run.giveUp(this.#repair, this.#surelyCovered(idle, false), cause);
  }
}
