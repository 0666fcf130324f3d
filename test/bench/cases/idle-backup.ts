import {
  closeSync,
  linkSync,
  mkdirSync,
  openSync,
  readFileSync,
  readSync,
  statSync,
  unlinkSync,
  utimesSync,
} from 'node:fs';
import { Agent, get } from 'node:https';
import { basename, dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { KiB } from '../../../common/byte-size.ts';
import { sumOf } from '../../../common/sum.ts';
import { interleave, type Case, type Figure } from '../support/figures.ts';
import { KEYSPACE, LOCATION, startRig, type Rig } from '../support/rig.ts';
import { COMPONENTS } from '../support/sstables.ts';
import { secondsFor, usageOf } from '../support/usage.ts';
import { backupUsage } from './upload.ts';

const TABLES = 20;
const MOST_MIB = 170;
/** Only its bytes tell that one of these is unchanged. */
const ALWAYS_READ = /-(Digest\.crc32|Scylla\.db|Statistics\.db|Summary\.db|TOC\.txt)$/;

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

/** The bare calls that a backup with nothing new cannot do without, one after another. */
async function floorOf({ sink }: Rig, sstables: string[], scratch: string): Promise<Figure[]> {
  const files = sstables.flatMap((path) => {
    const snapshot = join(scratch, basename(dirname(path)));
    mkdirSync(snapshot, { recursive: true });
    return COMPONENTS.map((kind) => ({
      path: `${path}-${kind}`,
      link: join(snapshot, `${basename(path)}-${kind}`),
    }));
  });
  const links = files.map(({ link }) => link);
  const bytes = Buffer.alloc(8 * KiB);
  function read(path: string) {
    const file = openSync(path, 'r');
    readSync(file, bytes);
    closeSync(file);
  }
  const agent = new Agent({ keepAlive: true, ca: readFileSync(sink.caFile) });
  async function list() {
    for (let token: string | undefined = ''; token !== undefined;) {
      const url: string = `${sink.s3.endpoint}/bench?prefix=backup/sst/&continuation-token=${token}`;
      const page = await new Promise<Buffer>((resolve, reject) =>
        get(url, { agent }, (reply) => resolve(buffer(reply))).on('error', reject),
      );
      token = /<NextContinuationToken>([^<]+)/.exec(page.toString('utf8', 0, KiB))?.[1];
    }
  }
  const parts: [string, string, () => unknown][] = [
    ['Links', 'making the links', () => files.forEach(({ path, link }) => linkSync(path, link))],
    ['Sizes', 'asking their sizes', () => links.forEach((link) => statSync(link))],
    [
      'Reads',
      'reading five small files of each SSTable',
      () => links.filter((link) => ALWAYS_READ.test(link)).forEach(read),
    ],
    ['Unlinks', 'removing the links', () => links.forEach((link) => unlinkSync(link))],
    ['Listings', 'fetching two listings, unparsed', () => list().then(list)],
  ];
  const figures: Figure[] = [];
  for (const [key, title, work] of parts) {
    const value = await secondsFor(async () => work());
    figures.push({ key: `idleFloor${key}`, title: `Its floor: ${title}`, value, unit: 's' });
  }
  agent.destroy();
  return figures;
}

/** A new agent restores the newest backup. */
async function restoreUsage(rig: Rig) {
  let loadedBytes = 0;
  rig.simulator.loads.on(({ files }) => {
    loadedBytes += sumOf(Object.values(files), ({ size }) => size);
  });
  for (let index = 0; index < TABLES; index++)
    rig.simulator.execute(`TRUNCATE ${KEYSPACE}.t${index}`);
  await rig.agent.restart();
  const backups = await rig.api('GET', `backups?locations=${LOCATION}`);
  const tags = backups.flatMap((task: any) =>
    task.snapshot_info.map((one: any) => one.snapshot_tag),
  );
  const usage = await usageOf(rig.agent, () =>
    rig.runTask('restore', {
      location: [LOCATION],
      keyspace: [KEYSPACE],
      snapshot_tag: tags.sort().at(-1),
      restore_tables: true,
      rate_limit: ['0'],
    }),
  );
  if (loadedBytes !== rig.sstables.bytes) throw new Error(`only ${loadedBytes} bytes were loaded`);
  return usage;
}

export const idleBackup: Case = async (options) => {
  const rig = await startRig(options);
  const sstables = addFiles(rig, 100_000 * options.scale, TABLES);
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
  const dataReads = seesReads ? readSince() : NaN;
  const floor = await floorOf(rig, sstables, options.directory);
  const restored = await restoreUsage(rig);
  const peak = (key: string, what: string, value: number) => ({
    key,
    title: `Agent's peak with 100,000 files: ${what}`,
    value,
    unit: 'MiB',
    atMost: MOST_MIB,
  });
  return {
    usage: {
      'Drydock, the first backup': first,
      'Drydock, nothing new': idle,
      'Drydock, their restore': restored,
    },
    figures: [
      {
        key: 'idleBackupSeconds',
        title: 'Backup of 100,000 files with nothing new',
        value: idle.wall,
        unit: 's',
        // Half of what the first release took.
        atMost: 3.95,
      },
      ...floor,
      // A file system that keeps no access times cannot tell.
      {
        key: 'idleBackupDataReads',
        title: '`Data.db` files that it reads',
        value: dataReads,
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
      peak('manyFilesFirstMiB', 'the first backup', first.peakMiB),
      peak('manyFilesIdleMiB', 'nothing new', idle.peakMiB),
      peak('manyFilesRestoreMiB', 'their restore', restored.peakMiB),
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
