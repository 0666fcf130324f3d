import { statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { KiB } from '../../../common/byte-size.ts';
import { sumOf } from '../../../common/sum.ts';
import { interleave, type Case } from '../support/figures.ts';
import { startRig, type Rig } from '../support/rig.ts';
import { COMPONENTS } from '../support/sstables.ts';
import { backupUsage } from './upload.ts';

/** Gives each SSTable's path, less the component. */
function addFiles(rig: Rig, files: number, tableCount: number) {
  const tables = Array.from({ length: tableCount }, (_, index) => rig.createTable(`t${index}`));
  return Array.from({ length: Math.ceil(files / COMPONENTS.length) }, (_, index) => {
    const directory = tables[index % tableCount]!;
    return join(directory, rig.sstables.add(directory, KiB));
  });
}

/** Gives a function that counts how many of the files have been read since. */
function watchReads(paths: string[]) {
  for (const path of paths) utimesSync(path, 0, new Date());
  return () => paths.filter((path) => statSync(path).atimeMs > 0).length;
}

export const idleBackup: Case = async (options) => {
  const rig = await startRig(options);
  const sstables = addFiles(rig, 100_000 * options.scale, 20);
  const dataFiles = sstables.map((path) => `${path}-Data.db`);
  const readAtFirst = watchReads(dataFiles);
  const first = await backupUsage(rig);
  const seesReads = readAtFirst() === dataFiles.length;

  const readSince = watchReads(dataFiles);
  await rig.sink.ask('takeTally');
  const { idle } = await interleave(options.rounds, {
    idle() {
      rig.sstables.warmUp((path) => !path.endsWith('-Data.db'));
      return backupUsage(rig);
    },
  });
  const requests = Object.entries((await rig.sink.ask('takeTally')).requests);
  const perRun = (kinds: RegExp) =>
    sumOf(requests, ([kind, count]) => (kinds.test(kind) ? count : 0)) / options.rounds;
  return {
    usage: { 'Drydock, the first backup': first, 'Drydock, nothing new': idle },
    figures: [
      {
        key: 'idleBackupSeconds',
        title: 'Backup of 100,000 files with nothing new',
        value: idle.wall,
        unit: 's',
        atMost: 10,
      },
      // A file system that keeps no access times cannot tell.
      {
        key: 'idleBackupDataReads',
        title: '`Data.db` files that it reads',
        value: seesReads ? readSince() : NaN,
        atMost: 0,
      },
      {
        key: 'idleBackupFileRequests',
        title: 'Its requests for SSTable files',
        value: perRun(/data/),
        atMost: 0,
      },
      { key: 'idleBackupListings', title: 'Its pages of listings', value: perRun(/list/) },
      {
        key: 'idleBackupOtherRequests',
        title: 'Its other requests: manifests, schema, access check',
        value: perRun(/^(?!list|.*data)/),
      },
    ],
  };
};

export const smallBackup: Case = async (options) => {
  const rig = await startRig(options);
  addFiles(rig, 200, 5);
  await backupUsage(rig);
  const { idle } = await interleave(options.rounds, {
    // A backup waits until the second that is its tag has not been used.
    idle: () => delay(1000).then(() => backupUsage(rig)),
  });
  return {
    figures: [
      {
        key: 'smallBackupSeconds',
        title: 'Backup of 200 files with nothing new',
        value: idle.wall,
        unit: 's',
        atMost: 0.9,
      },
    ],
  };
};
