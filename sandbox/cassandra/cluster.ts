import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { waitUntil } from '../wait-until.ts';
import { fetchDistribution, type CassandraRelease } from './distribution.ts';
import { writeNodeFiles } from './node-files.ts';
import { CassandraNode } from './node.ts';

export interface CassandraOptions {
  /** Each node gets a directory of its own in here. */
  directory: string;
  nodes: { address: string; dc: string; rack: string }[];
  release: CassandraRelease;
  /** Whether CQL demands the login cassandra/cassandra. */
  requiresLogin?: boolean;
  dataDirectoriesPerNode?: number;
  /** More keys for cassandra.yaml. */
  yaml?: Record<string, unknown>;
  /** More options for the JVM, which win over ours. */
  javaOptions?: string[];
  notify?: (message: string) => void;
}

const TOKENS_PER_NODE = 4;

/** Real Apache Cassandra processes. Changes to a node resolve once all running nodes know of them. */
export class CassandraCluster {
  readonly nodes: readonly CassandraNode[];

  private constructor(nodes: CassandraNode[]) {
    this.nodes = nodes;
  }

  static async start(options: CassandraOptions): Promise<CassandraCluster> {
    const distribution = await fetchDistribution(options.release, options.notify);
    const shared = {
      clusterName: `sandbox-${randomBytes(4).toString('hex')}`,
      seed: options.nodes[0]?.address ?? '',
      jolokiaPassword: randomBytes(16).toString('hex'),
      requiresLogin: options.requiresLogin ?? false,
      yaml: options.yaml ?? {},
      javaOptions: options.javaOptions ?? [],
    };
    const nodes = options.nodes.map((place) => {
      const directory = join(options.directory, place.address);
      const dataDirectories = Array.from({ length: options.dataDirectoriesPerNode ?? 1 }, (_, n) =>
        join(directory, n === 0 ? 'data' : `data${n + 1}`),
      );
      const tokens = Array.from({ length: TOKENS_PER_NODE }, () => randomBytes(8).readBigInt64BE());
      const settings = { ...shared, ...place, directory, dataDirectories, tokens };
      return new CassandraNode(settings, distribution);
    });

    const cluster = new CassandraCluster(nodes);
    try {
      for (const node of nodes) await writeNodeFiles(node.settings);
      await Promise.all(nodes.map((node) => node.program.start()));
      await cluster.#awaitGossip();
      return cluster;
    } catch (error) {
      await cluster.stop();
      throw error;
    }
  }

  async stopNode(node: CassandraNode): Promise<void> {
    // A drained node has said goodbye. Its peers would take 20 s to miss one that is only killed.
    await node.exec('drain');
    await node.program.kill();
    await this.#awaitGossip();
  }

  async startNode(node: CassandraNode): Promise<void> {
    await node.program.start();
    await this.#awaitGossip();
  }

  /** The others take the node for down meanwhile. This is much quicker than a restart. */
  async isolate(node: CassandraNode, work: () => Promise<void>): Promise<void> {
    await node.exec('stopGossiping');
    try {
      await this.#awaitGossip(node);
      await work();
    } finally {
      await node.exec('startGossiping');
      await this.#awaitGossip();
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.program.kill()));
  }

  async #awaitGossip(isolated?: CassandraNode): Promise<void> {
    const up = this.nodes.filter((node) => node !== isolated && node.program.pid !== undefined);
    const expected = up.map(({ settings }) => settings.address).sort();
    for (const node of up) {
      await waitUntil(
        `${node.program.name} to see exactly ${expected.join(', ')} up`,
        async () => {
          const live = await node.read<string[]>('LiveNodes');
          const owners = Object.values(await node.read<object>('TokenToEndpointMap'));
          return (
            live.sort().join() === expected.join() && new Set(owners).size === this.nodes.length
          );
        },
        { intervalMs: 200, timeoutMs: 180_000 },
      );
    }
  }
}
