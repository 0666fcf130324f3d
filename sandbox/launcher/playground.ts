import { relative } from 'node:path';
import type { ChildProgram } from '../child-program.ts';
import { startInForeground, startManager, type ClusterFlags } from './foreground.ts';
import type { ManagedCluster } from './managed-cluster.ts';
import { Daemon, programPath } from './programs.ts';
import { SampleData } from './sample-data.ts';
import type { Sandbox } from './sandbox.ts';

export interface PlaygroundOptions extends ClusterFlags {
  nodesOnly?: boolean;
  json?: boolean;
}

/** Starts a sandbox for a person or a script to use, and keeps it until a signal ends this process. */
export async function runPlayground(options: PlaygroundOptions): Promise<never> {
  const { sandbox, cluster } = await startInForeground(options, 0);
  const sample = new SampleData(cluster.database, options.dataSize);
  await Promise.all([sample.create(), options.nodesOnly || startManager(sandbox, cluster)]);

  sandbox.programs.forEach(reportIfItEnds);

  if (options.json) {
    const manager = options.nodesOnly ? {} : managerFacts(sandbox, cluster);
    console.log(
      JSON.stringify({ ...manager, ...cluster.database.credentials, nodes: nodeFacts(cluster) }),
    );
  } else {
    console.log(nodesText(sandbox, cluster, sample));
    if (!options.nodesOnly) console.log(managerText(sandbox, cluster));
    console.log('Press Ctrl-C to stop it all and delete its files.');
  }
  // Even with every process killed, the files stay until the user is done.
  return new Promise(() => setInterval(() => undefined, 2 ** 30));
}

function reportIfItEnds(child: ChildProgram): void {
  child.onUnexpectedExit = (how) => {
    console.error(`Ended (${how}): ${child.name}. Its log is ${child.logFile}`);
    if (!(child instanceof Daemon)) return;
    console.error(`To start it again: ${commandFor(child.program)} -c ${child.configFile}`);
  };
}

function managerFacts(sandbox: Sandbox, cluster: ManagedCluster): object {
  return {
    apiUrl: sandbox.apiUrl,
    metricsUrl: sandbox.metricsUrl,
    cluster: cluster.name,
    authToken: cluster.authToken,
    location: sandbox.location,
    storageDir: sandbox.storageDir,
    keyFile: sandbox.keyFile,
    serverConfig: sandbox.server.configFile,
    serverPid: sandbox.server.pid,
  };
}

function nodeFacts({ database, agents }: ManagedCluster): object[] {
  return database.nodes.map(({ address, dc, hostId, cqlPort, restPort, dataDirs }, index) => ({
    address,
    dc,
    hostId,
    cqlPort,
    restPort,
    dataDir: dataDirs[0],
    agentConfig: agents[index]?.configFile,
    agentPid: agents[index]?.pid,
  }));
}

function nodesText(sandbox: Sandbox, cluster: ManagedCluster, sample: SampleData): string {
  const { title, nodes, credentials } = cluster.database;
  const lines = nodes.map(({ address, dc, cqlPort, restPort }, index) => {
    const agent = cluster.agents[index];
    return `  ${address}  ${dc}  CQL :${cqlPort}  admin API :${restPort}${agent ? `  agent PID ${agent.pid}` : ''}`;
  });
  const login = credentials
    ? `CQL login:    ${credentials.username}/${credentials.password}\n`
    : '';
  return `The sandbox is ready: ${title}.

${lines.join('\n')}

${login}Sample data:  ${sample.describe()}
Files:        ${sandbox.directory}
`;
}

function managerText(sandbox: Sandbox, cluster: ManagedCluster): string {
  const sctool = commandFor('sctool');
  const { location } = sandbox;
  const asCopy = cluster.database.describesSchema
    ? ' --restore-schema --rename demo_shop=demo_copy'
    : '';
  return `Server:       ${sandbox.apiUrl}  PID ${sandbox.server.pid}
Dashboard:    ${new URL(sandbox.apiUrl).origin}/
Metrics:      ${sandbox.metricsUrl}${sandbox.keyFile ? `\nKey file:     ${sandbox.keyFile}` : ''}

In another terminal, try:

  export SCYLLA_MANAGER_API_URL=${sandbox.apiUrl} SCYLLA_MANAGER_CLUSTER=${cluster.name}
  ${sctool} status
  ${sctool} backup -L ${location} --wait
  ${sctool} backup list
  ${sctool} restore -L ${location} -T latest --restore-tables -K demo_shop${asCopy} --wait
  ${sctool} repair --wait
  ${sctool} tasks
`;
}

/** A path, because a command of that name on the PATH may be missing, or be ScyllaDB Manager's. */
function commandFor(program: string): string {
  const near = relative(process.cwd(), programPath(program));
  const path = near.startsWith('..') ? programPath(program) : near;
  return `node ${/^[\w@./-]+$/.test(path) ? path : `'${path.replaceAll("'", `'\\''`)}'`}`;
}
