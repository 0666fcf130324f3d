import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { ScyllaNode } from '../../sandbox/scylla/node.ts';
import { KeyFile, newKey } from '../support/age.ts';
import { Deployment, waitUntil, type DeploymentOptions } from '../support/deployment.ts';
import { FakeS3 } from '../support/storage/fake-s3.ts';
import { RELAY_PORT, startAgentRelay } from './agent-relay.ts';
import type { StepKind } from './plan.ts';

export const BUCKET = 'history';
export const LOCATION = `s3:${BUCKET}`;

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
  readonly #agentConfig = {};
  #keyFile: KeyFile | undefined;

  async start(release?: DeploymentOptions['release']) {
    const { deployment, s3 } = this;
    await s3.start();
    await deployment.start({
      release,
      register: false,
      scylla: { tokensPerNode: 2, tabletsPerTable: 4 },
      agentConfig: Object.assign(this.#agentConfig, s3.config, {
        rclone: { low_level_retries: 3 },
      }),
      serverConfig: { repair: { retry_wait: '50ms', graceful_stop_timeout: '200ms' } },
    });

    const { sim } = deployment;
    for (const node of sim.nodes) await this.#relay(node);
    for (const tap of [sim.rest, sim.cql, sim.loads, sim.repairs]) {
      tap.on(({ text, node }) =>
        this.onStep?.({ kind: 'node', text, node: sim.nodes.indexOf(node) }),
      );
    }
    s3.beforeRequest = async (operation) => this.onStep?.({ kind: 'bucket', text: operation });
    await this.#register();
    return this;
  }

  /** From now on every agent encrypts, also one that joins later. Histories begin with an empty bucket. */
  async encrypt() {
    this.#keyFile = new KeyFile().write(await newKey());
    Object.assign(this.#agentConfig, this.#keyFile.configFor(LOCATION));
    const { agents } = this.deployment;
    await Promise.all(
      agents.map(async (agent) => (await agent.configure(this.#agentConfig)).restart()),
    );
    return this;
  }

  agentOf({ address }: ScyllaNode) {
    return this.deployment.agents.find(({ origin }) => origin.includes(`//${address}:`))!;
  }

  /** Gives a node that has joined an agent, and ends that of one that has left. */
  async followNodes(joined?: ScyllaNode, left?: ScyllaNode) {
    const { managed } = this.deployment;
    if (left) await managed.agents.splice(managed.agents.indexOf(this.agentOf(left)), 1)[0]!.kill();
    if (joined) await Promise.all([this.#relay(joined), managed.startAgents()]);
  }

  /** Starts the server, which must be down, with its clock this far ahead. */
  startServer(aheadMs = 0) {
    const { server } = this.deployment;
    const shifted = `const now=Date.now;Date.now=()=>now()+${aheadMs}`;
    server.env = aheadMs
      ? { NODE_OPTIONS: `--import=data:text/javascript,${encodeURI(shifted)}` }
      : {};
    return server.start();
  }

  /** Starts the server, which must be down, without its state, and adds the cluster again. */
  async startNewServer() {
    const { sandbox, server } = this.deployment;
    rmSync(join(sandbox.directory, 'server'), { recursive: true });
    await server.start();
    await waitUntil('the cluster to be added', () =>
      this.#register().then(
        () => true,
        () => false,
      ),
    );
  }

  async #register() {
    const { deployment } = this;
    const fields = { id: deployment.id || undefined, without_repair: true, port: RELAY_PORT };
    deployment.id = await deployment.managed.register(deployment.apiUrl, fields);
  }

  async #relay(node: ScyllaNode) {
    const close = await startAgentRelay(node.address, async () => {
      await this.onStep?.({
        kind: 'agent',
        text: 'reply',
        node: this.deployment.sim.nodes.indexOf(node),
      });
      if (this.agentRepliesToDrop === 0) return 'pass';
      this.agentRepliesToDrop--;
      return 'drop';
    });
    this.#closeRelays.push(close);
  }

  /** Histories judge the nodes themselves, so the deployment's own verdict is not asked for. */
  async stop() {
    this.onStep = undefined;
    for (const close of this.#closeRelays) close();
    await this.deployment.sandbox?.stop();
    await this.s3.stop();
    this.#keyFile?.remove();
  }
}
