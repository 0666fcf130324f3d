import type { Registry } from 'prom-client';
import { addScrapedGauge, type Sample } from '../scraped-gauge.ts';
import { PROBE_MODES, type ProbeMode } from './node-probes.ts';

export interface NodeHealth {
  labels: { dc: string; rack: string; host: string };
  up: boolean;
  rttMs: number;
}

/** The latest findings, which replace a cluster's earlier ones whole, so that departed nodes vanish. */
export class HealthMetrics {
  readonly #latest: Record<ProbeMode, Map<string, NodeHealth[]>> = {
    cql: new Map(),
    rest: new Map(),
    alternator: new Map(),
  };

  constructor(registry: Registry) {
    for (const mode of PROBE_MODES) {
      const clusters = this.#latest[mode];
      const gauge = (name: string, help: string, valueOf: (node: NodeHealth) => number): void => {
        const labelNames = ['cluster', 'dc', 'rack', 'host'];
        addScrapedGauge(registry, `healthcheck_${mode}_${name}`, help, labelNames, () =>
          [...clusters].flatMap(([cluster, nodes]) =>
            nodes.map((node): Sample => [{ cluster, ...node.labels }, valueOf(node)]),
          ),
        );
      };
      gauge('status', `1 if the node answered the last ${mode} check, else -1.`, ({ up }) =>
        up ? 1 : -1,
      );
      gauge(
        'rtt_ms',
        `Round trip of the last ${mode} check, in milliseconds.`,
        ({ rttMs }) => rttMs,
      );
    }
  }

  record(mode: ProbeMode, clusterId: string, nodes: NodeHealth[]): void {
    this.#latest[mode].set(clusterId, nodes);
  }

  /** No agent answers, so the nodes last seen must not go on reading as up. */
  recordOutage(mode: ProbeMode, clusterId: string): void {
    for (const node of this.#latest[mode].get(clusterId) ?? []) node.up = false;
  }

  forget(mode: ProbeMode, clusterId: string): void {
    this.#latest[mode].delete(clusterId);
  }
}
