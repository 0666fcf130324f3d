import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { MiB } from '../../../common/byte-size.ts';
import { httpRequest } from '../../../common/network/http-request.ts';
import { NODE_API_PREFIX } from '../../../openapi/node-api/operation.ts';
import { discardStaged, stageBatch } from '../../../openapi/node-api/restore.ts';
import { AgentClient } from '../../../server/cluster/agent-client.ts';
import { FakeAzure } from '../../support/storage/fake-azure.ts';
import { FakeGcs } from '../../support/storage/fake-gcs.ts';
import { interleave, type Case, type Usage } from '../support/figures.ts';
import { LEAN, rcloneCopy } from '../support/rclone.ts';
import { backupOf, KEYSPACE, LOCATION, startRig, type Rig } from '../support/rig.ts';
import { makeCertificate } from '../support/sink.ts';
import { usageOf } from '../support/usage.ts';
import { addLargeFiles } from './upload.ts';

function clientOf({ agent, cluster }: Rig) {
  return new AgentClient('the agent', async (path, request) => {
    const { status, body } = await httpRequest(agent.origin + NODE_API_PREFIX + path, {
      method: 'POST',
      rejectUnauthorized: false,
      headers: { authorization: `Bearer ${cluster.authToken}`, 'content-type': 'application/json' },
      body: JSON.stringify(request),
    });
    if (status !== 200) throw new Error(body);
    return JSON.parse(body);
  });
}

/** Backs the large table up, and gives a function that downloads it as a restore does. */
async function backUpLarge(rig: Rig, location: string, sstables: string[]) {
  const { clusterId, simulator } = rig;
  const { task, progress } = await rig.runTask(
    'backup',
    backupOf({ location: [location], transfers: 4 }),
  );
  const { dc, hostId } = simulator.node(0);
  const taskId = task.split('/')[1];
  const version = simulator.tableId(`${KEYSPACE}.large`).replaceAll('-', '');
  const source = {
    location,
    id: { clusterId, taskId, tag: progress.snapshot_tag, dc, hostId },
    table: { keyspace: KEYSPACE, table: 'large', version },
    sstables,
  };
  const client = clientOf(rig);
  return async () => {
    const batch = { taskId, batchId: randomUUID() };
    const request = { ...batch, source, transfers: 4, mibPerSecond: 0, minFreePercent: 0 };
    const usage = await usageOf(rig.agent, async () => {
      const { damaged } = await client.runJob(stageBatch, randomUUID(), request);
      if (damaged.length > 0) throw new Error(damaged[0]!.reason);
    });
    await client.runJob(discardStaged, randomUUID(), { ...batch, tables: [] });
    return usage;
  };
}

export const download: Case = async (options) => {
  const rig = await startRig(options);
  const { directory, names } = addLargeFiles(rig, 512 * MiB * options.scale);
  // With its defaults rclone stores each file's MD5, and checks it on the way back.
  await rcloneCopy(rig.sink, directory, ':s3:bench/rclone');
  const target = join(options.directory, 'downloaded');
  const rclone = (flags?: string[]) =>
    rcloneCopy(rig.sink, ':s3:bench/rclone', target, flags).finally(() =>
      rm(target, { recursive: true }),
    );
  const usage = await interleave(options.rounds, {
    Drydock: await backUpLarge(rig, LOCATION, names),
    'lean rclone': () => rclone(LEAN),
    'default rclone': () => rclone(),
  });
  const over = (name: keyof typeof usage) => usage.Drydock.wall / usage[name].wall;
  const title = 'Download 4 × 512 MiB, checked';
  return {
    usage,
    figures: [
      {
        key: 'downloadWall',
        title: `${title}: wall, over lean rclone`,
        value: over('lean rclone'),
        atMost: 1.5,
      },
      {
        key: 'downloadWallDefault',
        title: 'The same, over default rclone',
        value: over('default rclone'),
        atMost: 1,
      },
    ],
  };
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
  const rig = await startRig(options, { agentConfig });
  const { names } = addLargeFiles(rig, 128 * MiB * options.scale);
  const usage: Record<string, Usage> = {};
  for (const [name, store] of Object.entries(stores)) {
    await rig.agent.restart();
    let fetchLarge!: () => Promise<Usage>;
    usage[`${name}, upload 4 × 128 MiB`] = await usageOf(rig.agent, async () => {
      fetchLarge = await backUpLarge(rig, `${store.provider}:bench`, names);
    });
    usage[`${name}, download 4 × 128 MiB`] = await fetchLarge();
    store.buckets.clear();
  }
  return { usage, figures: [] };
};
