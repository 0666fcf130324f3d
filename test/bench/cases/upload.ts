import { dirname } from 'node:path';
import { GiB, KiB, MiB } from '../../../common/byte-size.ts';
import { interleave, median, type Case, type Usage } from '../support/figures.ts';
import { LEAN, rcloneCopy } from '../support/rclone.ts';
import { backupOf, startRig, type Rig } from '../support/rig.ts';
import { usageOf } from '../support/usage.ts';

/** Four SSTables with that much data each. */
function addLargeFiles(rig: Rig, size: number, table: string) {
  const directory = rig.createTable(table);
  for (let count = 0; count < 4; count++)
    rig.sstables.add(directory, Math.round(size), { bare: true });
}

/** What the agent uses for a whole backup task, over the time that the server records for the run. */
export async function backupUsage(rig: Rig, properties: object = {}) {
  let [wall, transferSeconds] = [0, 0];
  const usage = await usageOf(rig.agent, async () => {
    const { seconds, progress } = await rig.runTask('backup', backupOf(properties));
    wall = seconds;
    transferSeconds = (Date.parse(progress.completed_at) - Date.parse(progress.started_at)) / 1000;
  });
  return { ...usage, wall, transferSeconds };
}

/** Starts with an empty bucket, and checks that every byte arrived. */
async function sendingAll<Used extends Usage>({ sink, sstables }: Rig, send: () => Promise<Used>) {
  await sink.ask('clear');
  await sink.ask('takeTally');
  sstables.warmUp();
  const usage = await send();
  const { dataBytes, mostAtOnce } = await sink.ask('takeTally');
  if (dataBytes !== sstables.bytes) throw new Error(`${dataBytes} of ${sstables.bytes} bytes came`);
  return { ...usage, mostAtOnce };
}

function rcloneUpload(rig: Rig, directory: string, flags: string[]) {
  return sendingAll(rig, () => rcloneCopy(rig.sink, directory, ':s3:bench/rclone', flags));
}

/** Of every hundred SSTables one has 128 MiB of data, four have 4 MiB, and the rest 1 to 256 KiB. */
function dataSizeOf(index: number) {
  if (index % 100 === 0) return 128 * MiB;
  return index % 20 === 0 ? 4 * MiB : KiB << (index % 9);
}

export const nodeUpload: Case = async (options) => {
  const rig = await startRig(options);
  const tables = Array.from({ length: 21 }, (_, index) => rig.createTable(`table_${index}`));
  for (let index = 0; index < 500 * options.scale; index++)
    rig.sstables.add(tables[index % tables.length]!, dataSizeOf(index));
  await rig.sink.ask('setLatency', 20);

  const keyspace = dirname(tables[0]!);
  // Without it rclone would also list each directory of the empty destination.
  const flags = [...LEAN, '--no-check-dest'];
  let atOnce = 0;
  const transferTimes: number[] = [];
  let fewAtOnce: Promise<Usage> | undefined;
  const usage = await interleave(options.rounds, {
    async Drydock() {
      const sent = await sendingAll(rig, () => backupUsage(rig));
      atOnce = sent.mostAtOnce;
      transferTimes.push(sent.transferSeconds);
      return sent;
    },
    // Its time is all waiting, long and always the same, so it runs once.
    'lean rclone': () => (fewAtOnce ??= rcloneUpload(rig, keyspace, flags)),
    'lean rclone, as many at once': () =>
      rcloneUpload(rig, keyspace, [...flags, `--transfers=${atOnce}`]),
  });
  const over = (name: keyof typeof usage) => usage.Drydock.wall / usage[name].wall;
  const title = 'Upload a node of 4,500 files';
  return {
    usage,
    figures: [
      {
        key: 'nodeUploadWall',
        title: `${title}: wall, over lean rclone`,
        value: over('lean rclone'),
        atMost: 0.5,
      },
      {
        key: 'nodeUploadWallAsMany',
        title: 'The same, with as many transfers as we have requests',
        value: over('lean rclone, as many at once'),
        atMost: 1,
      },
      {
        key: 'nodeTransferWallAsMany',
        title: 'The same, for our transfers without the stages around them',
        value: median(transferTimes) / usage['lean rclone, as many at once'].wall,
      },
      { key: 'nodeUploadRequests', title: 'Our most requests at once', value: atOnce },
    ],
  };
};

export const memory: Case = async (options) => {
  const rig = await startRig(options);
  async function peakFor(table: string, size: number) {
    addLargeFiles(rig, size * options.scale, table);
    await rig.agent.restart();
    return backupUsage(rig, { keyspace: [`bench.${table}`], transfers: 4 });
  }
  const small = await peakFor('small', GiB / 2);
  const large = await peakFor('large', 5 * GiB);
  const peaks = [small.peakMiB, large.peakMiB];
  const spread = 100 * (Math.max(...peaks) / Math.min(...peaks) - 1);
  return {
    usage: { 'Drydock, 4 × 512 MiB': small, 'Drydock, 4 × 5 GiB': large },
    figures: [
      {
        key: 'agentMiB',
        title: "Agent's peak, uploading 2 GiB or 20 GiB",
        value: Math.max(...peaks),
        unit: 'MiB',
        atMost: 150,
      },
      {
        key: 'agentMemorySpread',
        title: 'The two peaks differ by',
        value: spread,
        unit: '%',
        atMost: 10,
      },
    ],
  };
};
