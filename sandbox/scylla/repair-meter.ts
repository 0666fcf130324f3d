import type { RepairJob } from './activity.ts';
import type { ScyllaNode } from './node.ts';

interface NodeLoad {
  /** Range jobs that it takes part in. */
  jobs: number;
  /** Ranges in flight on each of its shards. */
  ranges: number;
  tablets: number;
}

/** The most that ran at once. */
export interface RepairPeaks {
  /** Range jobs and tablet repair requests in the whole cluster. */
  requests: number;
  /** On the busiest node. */
  perNode: NodeLoad;
  byHostId: Record<string, NodeLoad>;
}

const MEASURES = ['jobs', 'ranges', 'tablets'] as const;
const idle = (): NodeLoad => ({ jobs: 0, ranges: 0, tablets: 0 });

export class RepairMeter {
  peaks: RepairPeaks = { requests: 0, perNode: idle(), byHostId: {} };
  readonly #loads = new Map<ScyllaNode, NodeLoad>();
  readonly #jobsOfRequests = new Map<string, number>();
  #sequence = 0;

  reset(): void {
    this.peaks = { requests: 0, perNode: idle(), byHostId: {} };
  }

  start(job: RepairJob): void {
    job.started = ++this.#sequence;
    this.#count(job, 1);
    const { perNode, byHostId } = this.peaks;
    this.peaks.requests = Math.max(this.peaks.requests, this.#jobsOfRequests.size);
    for (const node of job.participants) {
      for (const peak of [perNode, (byHostId[node.hostId] ??= idle())]) {
        for (const measure of MEASURES) {
          peak[measure] = Math.max(peak[measure], this.#loads.get(node)?.[measure] ?? 0);
        }
      }
    }
  }

  end(job: RepairJob): void {
    job.ended = ++this.#sequence;
    this.#count(job, -1);
  }

  #count(job: RepairJob, step: 1 | -1): void {
    const running = (this.#jobsOfRequests.get(job.requestId) ?? 0) + step;
    if (running > 0) this.#jobsOfRequests.set(job.requestId, running);
    else this.#jobsOfRequests.delete(job.requestId);

    for (const node of job.participants) {
      const load = this.#loads.get(node) ?? idle();
      this.#loads.set(node, load);
      if (job.kind === 'tablet') {
        load.tablets += step;
      } else {
        load.jobs += step;
        load.ranges += step * rangesAtOnce(job);
      }
    }
  }
}

function rangesAtOnce({ node, ranges, parameters }: RepairJob): number {
  if (parameters.small_table_optimization === 'true') return 1;
  const repairMemory = (0.1 * node.memoryBytes) / node.shards;
  const nodeLimit = Math.max(1, Math.floor(repairMemory / (32 * 2 ** 20) / 4));
  return Math.min(ranges.length, nodeLimit, Number(parameters.ranges_parallelism ?? Infinity));
}
