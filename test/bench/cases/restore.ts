import { setTimeout as delay } from 'node:timers/promises';
import { MiB } from '../../../common/byte-size.ts';
import type { Case } from '../support/figures.ts';
import { backupOf, KEYSPACE, LOCATION, startRig } from '../support/rig.ts';

const MIB_PER_SECOND = 8;

/** A rate limit makes the downloads take T, and the simulated node takes as long over the loads. */
export const restore: Case = async (options) => {
  const rig = await startRig(options);
  const directory = rig.createTable('restored');
  for (let index = 0; index < 160 * options.scale; index++)
    rig.sstables.add(directory, MiB, { bare: true });
  const { progress } = await rig.runTask('backup', backupOf());
  rig.simulator.execute(`TRUNCATE ${KEYSPACE}.restored`);

  const secondsFor = (bytes: number) => bytes / MiB / MIB_PER_SECOND;
  let loadedBytes = 0;
  // The simulator hashes what it is handed, which is part of the load's time and not more of it.
  let loadAskedAt = 0;
  rig.simulator.rest.on(({ path }) => {
    if (path.startsWith('/storage_service/sstables/')) loadAskedAt = performance.now();
  });
  rig.simulator.loads.on(({ files }) => {
    const bytes = Object.values(files).reduce((sum, { size }) => sum + size, 0);
    loadedBytes += bytes;
    return delay(Math.max(loadAskedAt + 1000 * secondsFor(bytes) - performance.now(), 0));
  });
  const restored = await rig.runTask('restore', {
    location: [LOCATION],
    keyspace: [KEYSPACE],
    snapshot_tag: progress.snapshot_tag,
    restore_tables: true,
    rate_limit: [String(MIB_PER_SECOND)],
  });
  if (loadedBytes !== rig.sstables.bytes) throw new Error(`only ${loadedBytes} bytes were loaded`);
  const repairStart = Date.parse(restored.progress.repair_progress.started_at);
  const seconds = (repairStart - Date.parse(restored.run.start_time)) / 1000;
  const title = 'Restore up to its repair, where download and load each take T';
  return {
    figures: [
      {
        key: 'restoreOverlap',
        title,
        value: seconds / secondsFor(loadedBytes),
        unit: 'T',
        atMost: 1.2,
      },
      {
        key: 'restoreWhole',
        title: 'The same, to its end',
        value: restored.seconds / secondsFor(loadedBytes),
        unit: 'T',
      },
    ],
  };
};
