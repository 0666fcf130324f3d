import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { agentConfig } from '../../../agent/config.ts';
import { startAgent } from '../../../agent/main.ts';
import { Sandbox } from '../../../sandbox/launcher/sandbox.ts';
import { waitUntil } from '../../../sandbox/wait-until.ts';
import { median, type Case } from '../support/figures.ts';
import { usageOf } from '../support/usage.ts';

const NEVER_SOON = `0 ${(new Date().getUTCHours() + 12) % 24} * * *`;

/** The server's CPU for the three checks of one large cluster. Nodes and agents share this process. */
export const health: Case = async ({ rounds, scale, defer }) => {
  const sandbox = await Sandbox.create();
  defer(() => sandbox.stop());
  const nodes = Math.ceil(100 * scale);
  const cluster = await sandbox.startNodes({
    name: 'bench',
    engine: 'scylla',
    datacenters: { dc1: nodes },
    login: true,
    scylla: { tokensPerNode: 256, alternator: {} },
  });
  for (const node of cluster.database.nodes) {
    const agent = await startAgent(
      agentConfig.parse({
        auth_token: cluster.authToken,
        https: `${node.address}:10001`,
        prometheus: '',
        logger: { level: 'error' },
        data_dir: join(sandbox.directory, `agent-${node.address}`),
        ...node.agentConfig,
      }),
    );
    defer(() => agent.close());
  }
  await sandbox.startServer({
    healthcheck: {
      // A hundred nodes on one thread answer late.
      max_timeout: '30s',
      cql_ping_cron: NEVER_SOON,
      rest_ping_cron: NEVER_SOON,
      alternator_ping_cron: NEVER_SOON,
    },
  });
  const id = await cluster.register(sandbox.apiUrl, { without_repair: true });
  const api = async (method: string, path: string): Promise<any> => {
    const reply = await fetch(`${sandbox.apiUrl}/cluster/${id}/${path}`, { method });
    if (!reply.ok) throw new Error(`${method} ${path}: ${await reply.text()}`);
    return JSON.parse((await reply.text()) || 'null');
  };
  const checks = (): Promise<any[]> => api('GET', 'tasks?type=healthcheck');

  async function round() {
    const before = await checks();
    for (const task of before) await api('PUT', `task/healthcheck/${task.id}/start`);
    const hasRun = (task: any, at: number) => task.success_count > (before[at].success_count ?? 0);
    await waitUntil('the checks', async () => (await checks()).every(hasRun), { intervalMs: 250 });
  }

  const seconds: number[] = [];
  for (let count = 0; count < rounds; count++) {
    // Long enough for connections to the agents to be closed, as they are between real rounds.
    await delay(6000);
    seconds.push((await usageOf(sandbox.server, round)).cpu);
  }
  const metrics = await (await fetch(sandbox.metricsUrl)).text();
  const up = metrics.match(/^scylla_manager_healthcheck_\w+_status\{.* 1$/gm) ?? [];
  return {
    figures: [
      {
        key: 'healthRoundCpuSeconds',
        title: 'A round of health checks of 100 nodes × 256 vnodes, with a login: CPU',
        value: median(seconds),
        unit: 's',
        atMost: 2,
      },
      {
        key: 'healthProbesNotUp',
        title: 'Those of its 300 probes that are not UP',
        value: 3 * nodes - up.length,
        atMost: 0,
      },
    ],
  };
};
