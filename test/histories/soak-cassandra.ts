import { messageOf } from '../../common/errors.ts';
import type { Soak } from '../faults/soak-record.ts';
import { HistoryFailure, playHistory } from './history.ts';
import { LivedCluster, type ClusterChoice } from './lived-cluster.ts';
import { planOf } from './plan.ts';

// Each schema change leaves tombstones that every later one must read.
const HISTORIES_ON_A_CLUSTER = 40;

/** Plays histories on one cluster at a time, `parallel` of them at once. */
export async function soakCassandra(
  soak: Soak,
  options: Partial<ClusterChoice> & { parallel: number },
) {
  const { release = '5.0', format = 'big', parallel } = options;
  if (format !== 'big' && (format !== 'bti' || release === '4.1')) {
    throw new Error(`--format takes big, or bti on Cassandra 5.0, not "${format}"`);
  }
  while (!soak.isOver) {
    const cluster = new LivedCluster({ release, format });
    try {
      await cluster.start();
      let left = HISTORIES_ON_A_CLUSTER;
      const playInTurn = async () => {
        // A failure may have left anything behind, so no history starts after it.
        while (left-- > 0 && !soak.isOver) if (!(await playNext(soak, cluster))) left = 0;
      };
      await Promise.all(Array.from({ length: parallel }, playInTurn));
    } finally {
      soak.note('sampled rows checked', cluster.verified.checked);
      soak.note('sampled rows found', cluster.verified.found);
      soak.note('sampled rows found of the table under a writer', cluster.verified.ofBusyTable);
      soak.note('tables and views with a warning', cluster.verified.warnings);
      for (const [way, tables] of cluster.loads) soak.note(`tables ${way}`, tables);
      await cluster.stop();
    }
  }
}

async function playNext(soak: Soak, cluster: LivedCluster) {
  const { release, format } = cluster.choice;
  const plan = planOf(soak.nextSeed()!, release);
  const startedAt = performance.now();
  soak.begin(release);
  try {
    const { rows, streamedWhole } = await playHistory(cluster, plan);
    const seconds = ((performance.now() - startedAt) / 1000).toFixed(1);
    console.log(`ok    seed ${plan.seed}: ${plan.steps.length} steps, ${rows} rows, ${seconds} s`);
    for (const step of plan.steps)
      soak.note(`step: ${step.kind}${'way' in step ? ` ${step.way}` : ''}`);
    for (const step of plan.steps)
      if ('way' in step && step.way !== '1-1') soak.note(`restores with strategy ${step.strategy}`);
    soak.note('rows compared on replicas', rows);
    soak.note('SSTables backed up that were streamed whole', streamedWhole);
    return true;
  } catch (error) {
    if (error instanceof HistoryFailure)
      console.log(`The steps of seed ${plan.seed}:\n${error.steps}`);
    console.log(cluster.complaints());
    const flags = `--engine cassandra --release ${release} --format ${format} --seed ${plan.seed}`;
    soak.fail(`Cassandra ${release}`, messageOf(error), flags);
    return false;
  }
}
