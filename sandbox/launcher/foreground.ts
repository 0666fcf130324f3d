import { rmSync } from 'node:fs';
import { killAllPrograms } from '../child-program.ts';
import type { ManagedCluster } from './managed-cluster.ts';
import { Sandbox } from './sandbox.ts';
import type { EngineOptions } from './start-database.ts';

export interface ClusterFlags extends Pick<EngineOptions, 'engine' | 'release' | 'login'> {
  nodes: number;
  dcs: number;
  dataSize: number;
  encrypt?: boolean;
}

/** Starts the nodes of a sandbox that is removed when this process ends, even in mid-start. */
export async function startInForeground(
  flags: ClusterFlags,
  exitCodeOnSignal: number,
): Promise<{ sandbox: Sandbox; cluster: ManagedCluster }> {
  const datacenters = spreadNodes(flags);
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.on(signal, () => process.exit(exitCodeOnSignal));
  }
  const sandbox = await Sandbox.create();
  process.on('exit', () => {
    killAllPrograms();
    rmSync(sandbox.directory, { recursive: true, force: true, maxRetries: 10 });
  });

  const { engine, release, login } = flags;
  const options = { name: 'sandbox', engine, release, login, datacenters, notify: console.error };
  const agentConfig = flags.encrypt ? await sandbox.encrypt() : undefined;
  return { sandbox, cluster: await sandbox.startNodes({ ...options, agentConfig }) };
}

/** Starts the server and the agents, and introduces them to each other. */
export async function startManager(sandbox: Sandbox, cluster: ManagedCluster): Promise<void> {
  await Promise.all([sandbox.startServer(), cluster.startAgents()]);
  await cluster.register(sandbox.apiUrl);
}

function spreadNodes({ nodes, dcs }: ClusterFlags): Record<string, number> {
  if (dcs > nodes) throw new Error(`${dcs} datacenters need at least as many --nodes`);
  return Object.fromEntries(
    Array.from({ length: dcs }, (_, n) => [`dc${n + 1}`, Math.ceil((nodes - n) / dcs)]),
  );
}
