import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { agentConfig } from '../../agent/config.ts';
import { startAgent, type RunningAgent } from '../../agent/main.ts';
import type { ClusterOptions } from '../../sandbox/launcher/sandbox.ts';
import { DeployedCluster } from './deployment-cluster.ts';

let clusters = 0;

/** A simulated cluster whose agents run in this process, where they start in milliseconds. */
class LightCluster extends DeployedCluster {
  readonly #agents = new Map<string, RunningAgent>();

  /** Starts an agent for each node that has none yet. */
  async startAgents() {
    for (const node of this.nodes.filter(({ address }) => !this.#agents.has(address))) {
      const config = agentConfig.parse({
        auth_token: this.authToken,
        https: `${node.address}:10001`,
        prometheus: '',
        logger: { level: 'error' },
        data_dir: join(this.sandbox.directory, this.name, `agent-${node.address}`),
        localstorage: { path: this.storageDir },
        ...node.agentConfig,
      });
      this.#agents.set(node.address, await startAgent(config));
    }
  }

  override async destroy() {
    if (this.id) await this.api('DELETE', `/cluster/${this.id}`);
    await Promise.all(Array.from(this.#agents.values(), (agent) => agent.close()));
    await super.destroy();
  }
}

/** Another cluster under a deployment's server, for the calling test. Its agents cannot be killed. */
export async function addLightCluster(
  { sandbox }: DeployedCluster,
  options: Partial<ClusterOptions> = {},
  atEnd: (destroy: () => Promise<void>) => void = onTestFinished,
) {
  const cluster = new LightCluster();
  cluster.sandbox = sandbox;
  atEnd(() => cluster.destroy());
  cluster.managed = await sandbox.startNodes({
    name: `light${++clusters}`,
    engine: 'scylla',
    datacenters: { dc1: 3 },
    ...options,
  });
  await cluster.startAgents();
  // On a starved machine, agents that share a thread can miss the limit of their first contact.
  const register = () => cluster.managed.register(cluster.apiUrl, { without_repair: true });
  cluster.id = await register().catch(register);
  return cluster;
}
