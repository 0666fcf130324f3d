import { startScyllaCluster } from '../scylla/cluster.ts';
import type { ScyllaClusterOptions } from '../scylla/options.ts';
import { DEFAULT_RELEASE, Release, releaseNames } from '../scylla/release.ts';
import {
  checkedRelease,
  DEFAULT_LOGIN,
  type Database,
  type DatabaseNode,
  type DatabaseOptions,
} from './database.ts';

type Simulator = Awaited<ReturnType<typeof startScyllaCluster>>;
type SimulatedNode = Simulator['nodes'][number];

export interface ScyllaDatabase extends Database {
  readonly simulator: Simulator;
}

export async function startScyllaDatabase(
  { directory, datacenters, release: releaseName = DEFAULT_RELEASE, login }: DatabaseOptions,
  extras: ScyllaClusterOptions = {},
): Promise<ScyllaDatabase> {
  const release = extras.release ?? checkedRelease('ScyllaDB', releaseName, releaseNames);
  const credentials = extras.credentials ?? (login ? DEFAULT_LOGIN : undefined);
  const simulator = await startScyllaCluster({
    directory,
    datacenters,
    ...extras,
    release,
    credentials,
  });

  function simulated({ hostId }: DatabaseNode): SimulatedNode {
    const found = simulator.nodes.find((node) => node.hostId === hostId);
    if (!found) throw new Error(`${hostId} is not a node of this cluster`);
    return found;
  }

  function describeNode({ address, cqlAddress, dc, hostId, dataDir }: SimulatedNode): DatabaseNode {
    const { cql: cqlPort, rest: restPort } = simulator.ports;
    const agentConfig = { scylla: { api_address: address, api_port: restPort } };
    return { address, cqlAddress, dc, hostId, cqlPort, restPort, dataDirs: [dataDir], agentConfig };
  }

  return {
    title: `simulated ScyllaDB ${release}`,
    simulator,
    credentials,
    hasTablets: new Release(release).has('6.0'),
    describesSchema: new Release(release).has('6.0'),
    programs: [],
    // Nodes can be added and replaced.
    get nodes() {
      return simulator.nodes.map(describeNode);
    },
    stopNode: (node) => simulator.stopNode(simulated(node)),
    startNode: (node) => simulator.startNode(simulated(node)),
    stop: () => simulator.stop(),
    rows: async (table, node) => simulator.rows(table, simulated(node)),

    async shareOf(table, node, rows) {
      const replica = simulated(node);
      const isOwn = ([key]: [string, string]): boolean =>
        simulator.replicasOf(table, key).includes(replica);
      return Object.fromEntries(Object.entries(rows).filter(isOwn));
    },

    async missWrites(node, work) {
      await simulator.stopNode(simulated(node));
      try {
        await work();
      } finally {
        await simulator.startNode(simulated(node));
      }
    },
  };
}
