import { randomUUID } from 'node:crypto';
import {
  manifestKey,
  nodeFilesPrefix,
  nodeManifestsPrefix,
  tablePrefix,
} from '../../../common/backup-format/bucket-layout.ts';
import { BACKUP_RECORD_FORMAT, encodeManifest } from '../../../common/backup-format/manifest.ts';
import { snapshotTagAt } from '../../../common/backup-format/snapshot-tag.ts';
import { DAY } from '../../../common/time/duration.ts';
import { runProgram } from '../../../sandbox/launcher/programs.ts';
import { median, type Case, type Figure, type Options } from '../support/figures.ts';
import { backupOf, KEYSPACE, LOCATION, startRig, type Rig } from '../support/rig.ts';
import { COMPONENTS, sstableName } from '../support/sstables.ts';
import { memoryMiB, secondsFor } from '../support/usage.ts';

const BACKUPS = 30;
const TABLES = 10;
const FILE_SIZE = 123_456;

/** Daily backups, each of which replaces one SSTable in every table. All nodes hold the same names. */
async function fillBucket(
  { sink, clusterId }: Rig,
  taskId: string,
  nodeCount: number,
  files: number,
) {
  const trees = Array.from({ length: nodeCount }, () => ({
    clusterId,
    dc: 'dc1',
    hostId: randomUUID(),
  }));
  const nodes = trees.map(({ dc, hostId }) => ({
    node_id: hostId,
    dc,
    ip: '192.0.2.1',
    location: LOCATION,
  }));
  const drydock = {
    format: BACKUP_RECORD_FORMAT,
    engine: 'ScyllaDB',
    nodes,
    down_nodes: [],
    schema_files: [],
  };
  const sstables = Math.ceil(files / TABLES / COMPONENTS.length);
  const tree = trees[0]!;
  const keys = new Set<string>();
  await sink.ask('clear');
  for (let day = 0; day < BACKUPS; day++) {
    const names = Array.from({ length: sstables }, (_, index) => sstableName(day + index)).flatMap(
      (name) => COMPONENTS.map((component) => `${name}-${component}`),
    );
    const index = Array.from({ length: TABLES }, (_, table) => ({
      keyspace: KEYSPACE,
      table: `table_${table}`,
      version: String(table).repeat(32),
      files: names,
      size: names.length * FILE_SIZE,
      scylla_manifests: [],
      drydock: { sizes: names.map(() => FILE_SIZE), crc32: names.map(() => 3_141_592_653) },
    }));
    for (const entry of index) {
      const directory = tablePrefix(tree, entry).slice(nodeFilesPrefix(tree).length);
      for (const name of names) keys.add(directory + name);
    }
    const bytes = await encodeManifest({ version: 'v2', tokens: [], index, drydock });
    const tag = snapshotTagAt(Date.now() - (BACKUPS - day) * DAY);
    const name = manifestKey({ ...tree, taskId, tag, kind: 'final' })
      .split('/')
      .at(-1)!;
    await sink.ask('fill', {
      prefixes: trees.map(nodeManifestsPrefix),
      entries: [[name, { size: bytes.length, bytes }]],
    });
  }
  const object = { size: FILE_SIZE };
  await sink.ask('fill', {
    prefixes: trees.map(nodeFilesPrefix),
    entries: Array.from(keys, (key) => [key, object]),
  });
}

async function measure(rig: Rig, { scale }: Options, files: number) {
  const { sink, sandbox } = rig;
  const nodes = Math.ceil(100 * scale);
  const yearly = { cron: '0 0 1 1 *' };
  const purge = await rig.addTask(
    'backup',
    backupOf({ purge_only: true, retention: BACKUPS - 1 }),
    yearly,
  );
  await fillBucket(rig, purge.split('/')[1]!, nodes, files);

  const list = () =>
    secondsFor(async () => {
      const args = ['backup', 'list', '-c', 'bench', '-L', LOCATION, '--api-url', sandbox.apiUrl];
      const { stdout, stderr } = await runProgram('sctool', args);
      if (stdout.match(/sm_\d+UTC/g)?.length !== BACKUPS) throw new Error(stdout + stderr);
    });
  const coldList = await list();
  const warmList = median([await list(), await list(), await list()]);
  // Two agents stand in for a hundred, so they are not given all the nodes at once.
  const validation = await rig.runTask('validate_backup', { location: [LOCATION], parallel: 4 });

  const before = await sink.ask('count', 'backup/sst/');
  await rig.api('PUT', `task/${purge}/start?continue=false`);
  const { seconds } = await rig.finished(purge);
  const deleted = before - (await sink.ask('count', 'backup/sst/'));
  if (deleted !== nodes * TABLES * COMPONENTS.length) throw new Error(`${deleted} were purged`);
  return { coldList, warmList, validate: validation.seconds, purge: seconds };
}

export const catalogue: Case = async (options) => {
  const rig = await startRig(options, { nodes: 2 });
  const large = await measure(rig, options, 10_000);
  // Second, so that no warming up makes it look slow.
  const small = await measure(rig, options, 1000);
  const serverMiB = memoryMiB(rig.sandbox.server.pid!, 'VmHWM');
  const growth = (step: keyof typeof large, title: string): Figure[] => [
    { key: `${step}Seconds`, title, value: large[step], unit: 's' },
    {
      key: `${step}Growth`,
      title: 'The same, over a tenth of the files',
      value: large[step] / small[step],
      atMost: 12,
    },
  ];
  return {
    figures: [
      {
        key: 'listSeconds',
        title: '`backup list` of 100 nodes × 30 backups × 10,000 files, warm',
        value: large.warmList,
        unit: 's',
        atMost: 2,
      },
      ...growth('coldList', 'The first listing'),
      ...growth('validate', 'Validating them'),
      ...growth('purge', 'Purging the oldest'),
      {
        key: 'catalogueServerMiB',
        title: "Server's peak in all this",
        value: serverMiB,
        unit: 'MiB',
        atMost: 300,
      },
    ],
  };
};
