import { Gauge, type Registry } from 'prom-client';

export type Sample = [labels: Record<string, string>, value: number];

/** A gauge whose series are read anew at every scrape. Of samples with equal labels the last counts, or their sum. */
export function addScrapedGauge(
  registry: Registry,
  name: string,
  help: string,
  labelNames: string[],
  read: () => Sample[] | Promise<Sample[]>,
  { summed = false } = {},
): void {
  const metric = new Gauge({
    name: `scylla_manager_${name}`,
    help,
    labelNames,
    registers: [],
    async collect() {
      const samples = await read();
      this.reset();
      for (const [labels, value] of samples) this[summed ? 'inc' : 'set'](labels, value);
    },
  });
  registry.registerMetric(metric);
}
