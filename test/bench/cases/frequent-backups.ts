import { setTimeout as delay } from 'node:timers/promises';
import {
  manifestKey,
  manifestsPrefix,
  parseManifestKey,
  schemaKey,
  snapshotManifestName,
  tablePrefix,
} from '../../../common/backup-format/bucket-layout.ts';
import { decodeManifest, encodeManifest } from '../../../common/backup-format/manifest.ts';
import { snapshotTagAt } from '../../../common/backup-format/snapshot-tag.ts';
import { KiB } from '../../../common/byte-size.ts';
import { sumOf } from '../../../common/sum.ts';
import { MINUTE } from '../../../common/time/duration.ts';
import { runProgram } from '../../../sandbox/launcher/programs.ts';
import { interleave, median, type Case, type Options } from '../support/figures.ts';
import { backupOf, KEYSPACE, LOCATION, startRig, type Rig } from '../support/rig.ts';
import { secondsFor, usageOf } from '../support/usage.ts';

const TABLES = 5;
const SSTABLES = 22;
/** As the agent does, the first backups alone store the database's own manifests. */
const WITH_SNAPSHOT_MANIFESTS = 32;
const WARM_UPS = 3;

/** Copies the one backup in the bucket to earlier times, five minutes apart. */
async function cloneBackup({ sink, clusterId }: Rig, copies: number) {
  const [key, { bytes }] = (await sink.ask('read', manifestsPrefix(clusterId)))[0]!;
  const [, schemaFile] = (await sink.ask('read', 'backup/schema/')).find(([name]) =>
    name.endsWith('internals.json.gz'),
  )!;
  const original = await decodeManifest(bytes!);
  const record = original.drydock!;
  const entries: [string, { size: number; bytes?: Buffer }][] = [];
  for (let age = 1; age <= copies; age++) {
    const time = Date.parse(record.taken_at!) - age * 5 * MINUTE;
    const id = { ...parseManifestKey(key)!, tag: snapshotTagAt(time) };
    const [at, schema] = [new Date(time).toISOString(), schemaKey(id, 'cql')];
    const own =
      copies - age < WITH_SNAPSHOT_MANIFESTS ? [snapshotManifestName(id.tag, id.hostId)] : [];
    const copy = await encodeManifest({
      ...original,
      snapshot_tag: id.tag,
      schema,
      index: original.index.map((entry) => ({ ...entry, scylla_manifests: own })),
      drydock: {
        ...record,
        taken_at: at,
        nodes: record.nodes.map((node) => ({ ...node, snapshot_began: at, snapshot_ended: at })),
        schema_files: record.schema_files
          .filter(({ path }) => path === original.schema)
          .map((file) => ({ ...file, path: schema })),
      },
    });
    entries.push([manifestKey(id), { size: copy.length, bytes: copy }], [schema, schemaFile]);
    for (const entry of original.index)
      for (const name of own) entries.push([tablePrefix(id, entry) + name, { size: 100 }]);
  }
  await sink.ask('fill', { prefixes: [''], entries });
}

/** A deployment whose task keeps `kept` backups and has as many, so that each run purges one. */
async function startKeeping(options: Options, kept: number) {
  const rig = await startRig(options);
  const tables = Array.from({ length: TABLES }, (_, index) => rig.createTable(`t${index}`));
  for (let index = 0; index < SSTABLES; index++) rig.sstables.add(tables[index % TABLES]!, KiB);
  const { task } = await rig.runTask('backup', backupOf({ retention: kept }));
  await cloneBackup(rig, kept - 1);
  const requests: number[] = [];
  async function backUp() {
    // A backup waits until the second that is its tag has not been used.
    await delay(1000);
    await rig.sink.ask('takeTally');
    let wall = NaN;
    const usage = await usageOf(rig.agent, async () => {
      await rig.api('PUT', `task/${task}/start`);
      wall = (await rig.finished(task)).seconds;
    });
    requests.push(
      sumOf(Object.values((await rig.sink.ask('takeTally')).requests), (count) => count),
    );
    const left = await rig.sink.ask('count', manifestsPrefix(rig.clusterId));
    if (left !== kept) throw new Error(`${left} backups are left, not ${kept}`);
    return { ...usage, wall };
  }
  return { rig, backUp, requests: () => median(requests.slice(WARM_UPS)) };
}

async function warmSeconds(
  { sandbox }: Rig,
  args: string[],
  expected: (output: string) => boolean,
) {
  const run = () =>
    secondsFor(async () => {
      const { stdout, stderr } = await runProgram('sctool', [
        ...args,
        '-c',
        'bench',
        '-L',
        LOCATION,
        '--api-url',
        sandbox.apiUrl,
      ]);
      if (!expected(stdout)) throw new Error(stdout + stderr);
    });
  return median([await run(), await run(), await run()]);
}

export const frequentBackups: Case = async (options) => {
  const kept = Math.ceil(500 * options.scale);
  const [few, many] = [await startKeeping(options, 3), await startKeeping(options, kept)];
  const contestants = { few: few.backUp, many: many.backUp };
  await interleave(WARM_UPS, contestants);
  // A run takes a fraction of a second, so it needs more turns than a transfer does.
  const usage = await interleave(3 * options.rounds, contestants);
  const list = await warmSeconds(
    many.rig,
    ['backup', 'list'],
    (text) => text.match(/sm_\d+UTC/g)?.length === kept,
  );
  const restore = ['restore', '--at', 'now', '-K', KEYSPACE, '--restore-tables', '--dry-run'];
  const dryRun = await warmSeconds(many.rig, restore, (text) => /sm_\d+UTC/.test(text));
  return {
    usage: { 'Drydock, 3 kept': usage.few, 'Drydock, 500 kept': usage.many },
    figures: [
      {
        key: 'frequentBackupWall',
        title: 'Backup with nothing new and its purge, 500 kept over 3: time',
        value: usage.many.wall / usage.few.wall,
        atMost: 1.5,
      },
      {
        key: 'frequentBackupRequests',
        title: 'Bucket requests',
        value: many.requests() / few.requests(),
        atMost: 1.5,
      },
      {
        key: 'frequentBackupRequestCount',
        title: 'Bucket requests with 500 kept',
        value: many.requests(),
      },
      {
        key: 'frequentListSeconds',
        title: '`backup list` of the 500, warm',
        value: list,
        unit: 's',
        atMost: 2,
      },
      {
        key: 'frequentDryRunSeconds',
        title: '`restore --at now --dry-run`, warm',
        value: dryRun,
        unit: 's',
        atMost: 2,
      },
    ],
  };
};
