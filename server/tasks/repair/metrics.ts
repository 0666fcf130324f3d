import type { Registry } from 'prom-client';
import { sumOf } from '../../../common/sum.ts';
import { SECOND } from '../../../common/time/duration.ts';
import { addScrapedGauge, type Sample } from '../scraped-gauge.ts';
import type { TableDeadline } from './deadlines.ts';
import { percentOf } from './progress.ts';
import type { TableTally } from './tally.ts';

/** A run as the metrics show it, while it runs and until the next one of its type. */
export interface RunFigures {
  taskId: string;
  tallies: readonly TableTally[];
  /** By host ID. */
  addresses: ReadonlyMap<string, string>;
}

type Labels = Record<string, string>;
type SetValue = (labels: Labels, value: number) => void;

/** Every gauge is worked out when it is scraped, so that a run pays nothing for it. */
export class RepairMetrics {
  /** All three by cluster ID. */
  readonly repairs = new Map<string, RunFigures>();
  readonly tabletRepairs = new Map<string, RunFigures>();
  readonly deadlines = new Map<string, readonly TableDeadline[]>();
  readonly #registry: Registry;

  constructor(registry: Registry, now: () => number) {
    this.#registry = registry;
    this.#addProgressGauges();
    this.#addDeadlineGauges(now);
  }

  forget(clusterId: string): void {
    for (const figures of [this.repairs, this.tabletRepairs, this.deadlines]) {
      figures.delete(clusterId);
    }
  }

  #addProgressGauges(): void {
    this.#gauge(
      'repair_progress',
      'Percent of the repair that is over, by size.',
      [],
      this.repairs,
      ({ tallies }, set) =>
        set({}, Math.min(100, percentOf(tallies, 'success') + percentOf(tallies, 'error'))),
    );
    for (const count of ['total', 'success', 'error'] as const) {
      const help = `Token ranges of a table on a node: ${count}.`;
      this.#gauge(
        `repair_token_ranges_${count}`,
        help,
        ['keyspace', 'table', 'host'],
        this.repairs,
        (run, set) => {
          for (const { keyspace, table, rangesOfNode, nodes } of run.tallies) {
            for (const [node, total] of rangesOfNode) {
              const value = count === 'total' ? total : (nodes.get(node)?.counts[count] ?? 0);
              set({ keyspace, table, host: run.addresses.get(node) ?? node }, value);
            }
          }
        },
      );
    }
    const inFlight = { jobs: 'jobsInFlight', token_ranges: 'rangesInFlight' } as const;
    for (const [name, field] of Object.entries(inFlight)) {
      const help = `Repair ${name.replace('_', ' ')} that a node takes part in now.`;
      this.#gauge(`repair_inflight_${name}`, help, ['host'], this.repairs, (run, set) => {
        for (const [node, host] of run.addresses) {
          set(
            { host },
            sumOf(run.tallies, (tally) => tally.nodes.get(node)?.[field] ?? 0),
          );
        }
      });
    }
    const help = 'Percent of a table that a tablet repair task has repaired.';
    this.#gauge(
      'tablet_repair_progress',
      help,
      ['task', 'keyspace', 'table'],
      this.tabletRepairs,
      (run, set) => {
        for (const tally of run.tallies) {
          const { keyspace, table } = tally;
          set({ task: run.taskId, keyspace, table }, percentOf([tally], 'success'));
        }
      },
    );
  }

  #addDeadlineGauges(now: () => number): void {
    const gauge = (
      name: string,
      help: string,
      valueOf: (row: TableDeadline) => number | null,
    ): void =>
      this.#gauge(
        `repair_${name}`,
        help,
        ['keyspace', 'table', 'tombstone_gc'],
        this.deadlines,
        (rows, set) => {
          for (const row of rows) {
            const [{ keyspace, table }, value] = [row, valueOf(row)];
            const mode = row.tombstone_gc ?? (row.state === 'unknown' ? 'unknown' : 'timeout');
            if (value !== null) set({ keyspace, table, tombstone_gc: mode }, value);
          }
        },
      );
    // A table that no repair can reach must not raise the alert for those that none has reached.
    gauge(
      'last_full_start',
      'Start of the last full repair in Unix seconds; 0 if never.',
      (row) => {
        if (row.state === 'not_repairable') return null;
        return row.last_repair === null ? 0 : Math.floor(Date.parse(row.last_repair) / SECOND);
      },
    );
    gauge('not_repairable', 'Is 1 for a table that this release cannot repair.', (row) =>
      row.state === 'not_repairable' ? 1 : null,
    );
    gauge('gc_grace_seconds', "The table's gc_grace_seconds.", (row) => row.gc_grace_seconds);
    gauge('seconds_left', 'Time until deleted data could return; negative once it could.', (row) =>
      row.deadline === null ? null : Math.floor((Date.parse(row.deadline) - now()) / SECOND),
    );
  }

  #gauge<Figures>(
    name: string,
    help: string,
    labelNames: string[],
    source: ReadonlyMap<string, Figures>,
    report: (figures: Figures, set: SetValue) => void,
  ): void {
    addScrapedGauge(this.#registry, name, help, ['cluster', ...labelNames], () => {
      const samples: Sample[] = [];
      for (const [cluster, figures] of source)
        report(figures, (labels, value) => void samples.push([{ cluster, ...labels }, value]));
      return samples;
    });
  }
}
