import { onTestFinished } from 'vitest';
import type { TableOptions } from '../../../sandbox/scylla/data-controls.ts';
import type { DeployedCluster } from '../../support/deployment-cluster.ts';

export function numberedRows(count: number) {
  return Object.fromEntries(
    Array.from({ length: count }, (_, at) => [`secret-key${at}`, `secret-value${at}`]),
  );
}

export function fillTable(
  { sim }: DeployedCluster,
  name: string,
  count: number,
  options?: TableOptions,
) {
  const rows = numberedRows(count);
  sim.createTable(name, options);
  sim.write(name, rows);
  return rows;
}

/** Until the test ends, or it is called off, every load drops the same 5% of the numbered rows. */
export function loseOneInTwenty({ sim }: DeployedCluster) {
  const stop = sim.loads.on(
    (load) => void (load.loses = (key) => Number(/\d+$/.exec(key)) % 20 === 0),
  );
  onTestFinished(stop);
  return stop;
}
