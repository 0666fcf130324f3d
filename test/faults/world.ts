import { Deployment, type DeploymentOptions } from '../support/deployment.ts';
import { FakeS3 } from '../support/storage/fake-s3.ts';
import { RELAY_PORT, startAgentRelay } from './agent-relay.ts';
import type { StepKind } from './plan.ts';

export interface Step {
  kind: StepKind;
  text: string;
  /** The index of the node that it concerns, if that is known. */
  node?: number;
}

/** The real server and agents, with simulated nodes and S3. Histories take turns in it. */
export class World {
  readonly deployment = new Deployment();
  readonly s3 = new FakeS3();
  /** Each step of the product waits for this. */
  onStep?: (step: Step) => Promise<void>;
  agentRepliesToDrop = 0;
  readonly #closeRelays: (() => void)[] = [];

  async start(release?: DeploymentOptions['release']) {
    const { deployment, s3 } = this;
    await s3.start();
    await deployment.start({
      release,
      register: false,
      scylla: { tokensPerNode: 2, tabletsPerTable: 4 },
      agentConfig: { ...s3.config, rclone: { low_level_retries: 3 } },
      serverConfig: { repair: { retry_wait: '50ms', graceful_stop_timeout: '200ms' } },
    });

    const { sim, managed, apiUrl } = deployment;
    for (const [node, { address }] of sim.nodes.entries()) {
      const close = await startAgentRelay(address, async () => {
        await this.onStep?.({ kind: 'agent', text: 'reply', node });
        if (this.agentRepliesToDrop === 0) return 'pass';
        this.agentRepliesToDrop--;
        return 'drop';
      });
      this.#closeRelays.push(close);
    }
    for (const tap of [sim.rest, sim.cql, sim.loads, sim.repairs]) {
      tap.on(({ text, node }) =>
        this.onStep?.({ kind: 'node', text, node: sim.nodes.indexOf(node) }),
      );
    }
    s3.beforeRequest = async (operation) => this.onStep?.({ kind: 'bucket', text: operation });
    deployment.id = await managed.register(apiUrl, { without_repair: true, port: RELAY_PORT });
    return this;
  }

  /** Histories judge the nodes themselves, so the deployment's own verdict is not asked for. */
  async stop() {
    this.onStep = undefined;
    for (const close of this.#closeRelays) close();
    await this.deployment.sandbox?.stop();
    await this.s3.stop();
  }
}
