import type { TableName } from '../../../common/tables/table-name.ts';

/** Ring ranges by how their repair ended. `partial` and `unconfirmed` are part of `success`. */
export interface Counts {
  success: number;
  error: number;
  partial: number;
  unconfirmed: number;
}

export function noCounts(): Counts {
  return { success: 0, error: 0, partial: 0, unconfirmed: 0 };
}

/** The progress of one table, on all nodes or on one. */
export class Tally {
  counts = noCounts();
  startedAt?: number;
  endedAt?: number;
  jobsInFlight = 0;
  rangesInFlight = 0;
  #workedMs = 0;
  #workingSince = 0;

  beginJob(now: number, ranges: number): void {
    this.startedAt ??= now;
    this.rangesInFlight += ranges;
    if (this.jobsInFlight++ === 0) this.#workingSince = now;
  }

  endJob(now: number, ranges: number): void {
    this.endedAt = now;
    this.rangesInFlight -= ranges;
    if (--this.jobsInFlight === 0) this.#workedMs += now - this.#workingSince;
  }

  /** How long at least one job has been running. */
  workedMs(now: number): number {
    return this.#workedMs + (this.jobsInFlight > 0 ? now - this.#workingSince : 0);
  }
}

/** All that progress and metrics need of a table. It outlives the run, so it holds no ring. */
export class TableTally extends Tally implements TableName {
  readonly keyspace: string;
  readonly table: string;
  readonly size: number;
  ranges = 0;
  rangesOfNode: ReadonlyMap<string, number> = new Map();
  /** Only the nodes that have something to show. */
  readonly nodes = new Map<string, Tally>();
  /** The first cause for which ranges were given up. */
  error?: string;

  constructor({ keyspace, table, size }: TableName & { size: number }) {
    super();
    this.keyspace = keyspace;
    this.table = table;
    this.size = size;
  }

  node(hostId: string): Tally {
    const tally = this.nodes.get(hostId) ?? new Tally();
    this.nodes.set(hostId, tally);
    return tally;
  }
}
