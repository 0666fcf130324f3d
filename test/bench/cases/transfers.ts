import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { buildCommit, historyHas } from '../../support/earlier-commit.ts';
import { FakeAzure } from '../../support/storage/fake-azure.ts';
import { FakeGcs } from '../../support/storage/fake-gcs.ts';
import {
  medianUsage,
  type Case,
  type Figure,
  type Outcome,
  type Usage,
} from '../support/figures.ts';
import { LEAN, rcloneCopy } from '../support/rclone.ts';
import { LOCATION, startRig, type Rig } from '../support/rig.ts';
import {
  roundTrip,
  together,
  writeWorkload,
  type RoundTrip,
  type Workload,
} from '../support/round-trip.ts';
import { makeCertificate } from '../support/sink.ts';

const NODES = 3;
const FIRST_RELEASE = '90d1552';
const MOST_MIB = 150;
const WAYS = ['backup', 'restore'] as const;

/** With the most CPU that a backup may take, as a share of the first release's. */
const STORES = [
  { id: 'Http', title: 'S3 over HTTP', backupCpu: 0.8 },
  { id: 'Tls', title: 'S3 over TLS', backupCpu: 1 },
  { id: 'Directory', title: 'a directory', backupCpu: 0.5 },
] as const;
type Store = (typeof STORES)[number];

function s3Of({ sink }: Rig, { id }: Store) {
  return id === 'Http' ? { ...sink.s3, endpoint: sink.plainEndpoint } : sink.s3;
}

async function emptyBuckets({ sink, sandbox }: Rig) {
  await sink.ask('clear');
  const bucket = join(sandbox.storageDir, 'backups');
  rmSync(bucket, { recursive: true });
  mkdirSync(bucket);
}

async function agentsTurn(rig: Rig, workload: Workload, store: Store) {
  for (const agent of rig.cluster.agents) await agent.configure({ s3: s3Of(rig, store) });
  const location = store.id === 'Directory' ? rig.sandbox.location : LOCATION;
  return roundTrip(rig, workload, location).finally(() => emptyBuckets(rig));
}

/** One rclone for each node, all at once. */
async function rcloneTurn(rig: Rig, { directories, sstables }: Workload, store: Store) {
  const bucket = store.id === 'Directory' ? join(rig.sandbox.storageDir, 'backups') : ':s3:bench';
  const target = join(rig.sandbox.directory, 'downloaded');
  const sink = { ...rig.sink, s3: s3Of(rig, store) };
  const under = (parent: string) => directories.map((_, node) => `${parent}/${node}`);
  const copy = async (from: string[], to: string[]) =>
    together(await Promise.all(from.map((path, node) => rcloneCopy(sink, path, to[node]!, LEAN))));
  sstables.warmUp();
  const backup = await copy(directories, under(bucket));
  const restore = await copy(under(bucket), under(target));
  rmSync(target, { recursive: true });
  await emptyBuckets(rig);
  return { backup, restore };
}

function peakFigure(key: string, usages: Usage[]): Figure {
  const value = Math.max(...usages.map(({ peakMiB }) => peakMiB));
  return { key, title: "The highest of any agent's peaks", value, unit: 'MiB', atMost: MOST_MIB };
}

export const transfers: Case = async (options) => {
  const workload = writeWorkload(options, NODES);
  const rig = await startRig(options, { nodes: NODES });
  const turns = new Map<string, (store: Store) => Promise<RoundTrip>>([
    ['Drydock', (store) => agentsTurn(rig, workload, store)],
    ['lean rclone', (store) => rcloneTurn(rig, workload, store)],
  ]);
  if (await historyHas(FIRST_RELEASE)) {
    const first = await startRig(options, {
      nodes: NODES,
      build: await buildCommit(FIRST_RELEASE),
    });
    turns.set(FIRST_RELEASE, (store) => agentsTurn(first, workload, store));
  } else {
    console.error(`the git history lacks commit ${FIRST_RELEASE}, so nothing is compared with it`);
  }

  const { figures, usage }: Required<Outcome> = { figures: [], usage: {} };
  const ours: Usage[] = [];
  for (const store of STORES) {
    const trips: (RoundTrip & { who: string })[] = [];
    for (let round = 0; round < options.rounds; round++)
      for (const [who, turn] of turns) {
        trips.push({ who, ...(await turn(store)) });
        console.error(`${store.title}: ${JSON.stringify(trips.at(-1))}`);
      }

    for (const way of WAYS) {
      const title = `${way === 'backup' ? 'Backup to' : 'Restore from'} ${store.title}`;
      const samplesOf = (name: string) =>
        trips.flatMap((trip) => (trip.who === name ? trip[way] : []));
      for (const who of turns.keys()) usage[`${title}: ${who}`] = medianUsage(samplesOf(who));
      const over = (who: string, part: keyof Usage) =>
        usage[`${title}: Drydock`]![part] / usage[`${title}: ${who}`]![part];
      const key = way + store.id;
      figures.push(
        {
          key: `${key}Wall`,
          title: `${title}: wall, over lean rclone`,
          value: over('lean rclone', 'wall'),
        },
        { key: `${key}Cpu`, title: 'CPU, over lean rclone', value: over('lean rclone', 'cpu') },
      );
      if (turns.has(FIRST_RELEASE)) {
        figures.push({
          key: `${key}CpuOverFirst`,
          title: `CPU, over ${FIRST_RELEASE}`,
          value: over(FIRST_RELEASE, 'cpu'),
          atMost: way === 'backup' ? store.backupCpu : 0.5,
        });
      }
      ours.push(...samplesOf('Drydock'));
    }
  }
  return { usage, figures: [...figures, peakFigure('transfersMiB', ours)] };
};

/** The tests' fakes keep and hash every byte, so only the agent's CPU and memory mean anything. */
export const otherStores: Case = async (options) => {
  const { tls } = await makeCertificate(options.directory);
  const stores = { GCS: new FakeGcs(), Azure: new FakeAzure() };
  let agentConfig = { rclone: { insecure_skip_verify: true } };
  for (const store of Object.values(stores)) {
    await store.start(tls);
    options.defer(() => store.stop());
    await store.createBucket('bench');
    agentConfig = { ...agentConfig, ...store.config };
  }
  const workload = writeWorkload(options, 1);
  const rig = await startRig(options, { agentConfig });
  const usage: Record<string, Usage> = {};
  for (const [name, store] of Object.entries(stores)) {
    const trip = await roundTrip(rig, workload, `${store.provider}:bench`);
    for (const way of WAYS) usage[`${name}, ${way}`] = trip[way];
    store.buckets.clear();
  }
  return { usage, figures: [peakFigure('otherStoresMiB', Object.values(usage))] };
};
