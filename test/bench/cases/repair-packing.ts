import { simulatePacking } from '../../server/tasks/repair/packing-simulation.ts';
import { median, type Case, type Figure } from '../support/figures.ts';

const SEEDS = [1, 2, 3, 4, 5];

export const repairPacking: Case = async () => {
  const figures: Figure[] = [];
  for (const nodes of [12, 60]) {
    const runs: Awaited<ReturnType<typeof simulatePacking>>[] = [];
    for (const seed of SEEDS) runs.push(await simulatePacking(nodes, seed));
    const packed = runs.map((run) => run.packed);
    figures.push(
      {
        key: `repairPacking${nodes}`,
        title: `Repair of ${nodes} nodes: time over the lower bound`,
        value: median(packed),
        atMost: 1.15,
      },
      {
        key: `repairPacking${nodes}Worst`,
        title: 'The same, on the worst ring',
        value: Math.max(...packed),
        atMost: 1.15,
      },
      {
        key: `repairFirstFit${nodes}`,
        title: 'The same, one table at a time by first fit',
        value: median(runs.map((run) => run.firstFit)),
      },
    );
  }
  return { figures };
};
