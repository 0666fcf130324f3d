import type { Config } from '../../../sandbox/launcher/programs.ts';
import { Sandbox } from '../../../sandbox/launcher/sandbox.ts';
import type { ScyllaDatabase } from '../../../sandbox/launcher/scylla-database.ts';
import { waitUntil } from '../../../sandbox/wait-until.ts';
import { fromBuild } from '../../support/earlier-commit.ts';
import type { Options } from './figures.ts';
import { startSink } from './sink.ts';
import { SSTableWriter } from './sstables.ts';

export type Rig = Awaited<ReturnType<typeof startRig>>;

export const KEYSPACE = 'bench';
export const LOCATION = 's3:bench';

/**
 * The real server and agents, beside simulated nodes, with the sink as their S3. With `build` they
 * are an earlier commit's.
 */
export async function startRig(
  { defer }: Options,
  { nodes = 1, agentConfig = {} as Config, build = '' } = {},
) {
  const sandbox = await Sandbox.create();
  defer(() => sandbox.stop());
  const sink = await startSink(sandbox.directory);
  defer(sink.stop);
  const cluster = await sandbox.startNodes({
    name: 'bench',
    engine: 'scylla',
    datacenters: { dc1: nodes },
    agentConfig: { s3: sink.s3, rclone: { ca_cert: sink.caFile }, ...agentConfig },
  });
  // The machine's own disk is no concern of a benchmark.
  const anyDisk = { disk_space_free_min_percent: 0 };
  await sandbox.server.configure({ backup: anyDisk, restore: anyDisk });
  const server = build ? fromBuild(build, sandbox.server) : sandbox.server;
  await Promise.all([server.start(), cluster.startAgents()]);
  const agents = cluster.agents.map((agent) => (build ? fromBuild(build, agent) : agent));
  // A clean exit lets a profiler write its file.
  defer(() => Promise.all([server, ...agents].map((program) => program.stop())));
  if (build) {
    await Promise.all(cluster.agents.map((agent) => agent.kill()));
    await Promise.all(agents.map((agent) => agent.start()));
  }
  const clusterId = await cluster.register(sandbox.apiUrl, { without_repair: true });
  const { simulator } = cluster.database as ScyllaDatabase;

  /** A path with a leading slash is under `/api/v1`; any other is under the cluster. */
  async function api(method: string, path: string, body?: object) {
    const url = sandbox.apiUrl + (path.startsWith('/') ? path : `/cluster/${clusterId}/${path}`);
    const headers = body && { 'content-type': 'application/json' };
    const reply = await fetch(url, { method, headers, body: JSON.stringify(body) });
    const text = await reply.text();
    if (!reply.ok) throw new Error(`${method} ${path}: ${text}`);
    return text ? JSON.parse(text) : reply.headers.get('location')?.split('/').slice(-2).join('/');
  }

  /** Gives `type/ID`. */
  const addTask = (type: string, properties: object, schedule = {}): Promise<string> =>
    api('POST', 'tasks', {
      type,
      enabled: true,
      properties,
      schedule: { num_retries: 0, ...schedule },
    });

  /** Gives the run and its progress once it is DONE, and its seconds by the server's record. */
  async function finished(task: string) {
    let latest: any;
    await waitUntil(
      task,
      async () => {
        latest = await api('GET', `task/${task}/latest`);
        if (latest.run.status === 'ERROR') throw new Error(`${task}: ${latest.run.cause}`);
        return latest.run.status === 'DONE';
      },
      { timeoutMs: 1_800_000, intervalMs: 200 },
    );
    const seconds = (Date.parse(latest.run.end_time) - Date.parse(latest.run.start_time)) / 1000;
    return { ...latest, task, seconds };
  }

  return {
    sink,
    sandbox,
    cluster,
    clusterId,
    simulator,
    agents,
    agent: agents[0]!,
    sstables: new SSTableWriter(sandbox.directory),
    api,
    addTask,
    finished,
    runTask: async (type: string, properties: object) => finished(await addTask(type, properties)),

    /** Gives its directory on the first node. */
    createTable(name: string) {
      simulator.createTable(`${KEYSPACE}.${name}`);
      return simulator.tableDirectory(`${KEYSPACE}.${name}`, simulator.node(0));
    },
  };
}

export function backupOf(more: object = {}) {
  return { location: [LOCATION], keyspace: [KEYSPACE], rate_limit: ['0'], ...more };
}
