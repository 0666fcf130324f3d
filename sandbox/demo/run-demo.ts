import { randomBytes } from 'node:crypto';
import { startInForeground, startManager, type ClusterFlags } from '../launcher/foreground.ts';
import { SampleData } from '../launcher/sample-data.ts';
import { heading, Sctool } from './narration.ts';
import { ownCluster } from './own-cluster.ts';
import { tellStory } from './story.ts';

export interface DemoOptions extends ClusterFlags {
  cluster?: string;
  apiUrl?: string;
  location?: string;
  cqlPort: number;
  username?: string;
  password?: string;
}

const INTERRUPTED = 130;

export async function runDemo(options: DemoOptions): Promise<void> {
  const { cluster, apiUrl, location, username, password } = options;
  if (cluster && apiUrl && location) await onOwnCluster({ ...options, cluster, apiUrl, location });
  else if ((cluster ?? apiUrl ?? location ?? username ?? password) === undefined)
    await inSandbox(options);
  else throw new Error('a cluster of your own needs --cluster, --api-url and --location');
  heading(`Every replica holds exactly what was written (${Math.round(process.uptime())} s)`);
}

async function inSandbox(options: DemoOptions): Promise<void> {
  if (options.nodes < 2)
    throw new Error('the demo repairs a replica, so it needs two --nodes or more');
  heading(`Start ${options.nodes} nodes, their agents and a server`);
  const { sandbox, cluster } = await startInForeground(options, INTERRUPTED);
  const { database } = cluster;
  if (!database.describesSchema) {
    throw new Error(
      `the demo restores a schema into the cluster that lost it, which ${database.title} cannot do; choose --release 6.0, 2024.2 or later`,
    );
  }
  await startManager(sandbox, cluster);
  console.log(`The nodes run ${database.title}; the server is at ${sandbox.apiUrl}.`);

  await tellStory({
    database,
    sample: new SampleData(database, options.dataSize),
    sctool: new Sctool(sandbox.apiUrl, cluster.name),
    location: sandbox.location,
    taskName: 'demo',
  });
  if ('simulator' in database) database.simulator.assertClean();
}

async function onOwnCluster(
  options: DemoOptions & { cluster: string; apiUrl: string; location: string },
): Promise<void> {
  const { username, password = '', location } = options;
  const sctool = new Sctool(options.apiUrl, options.cluster);
  const credentials = username === undefined ? undefined : { username, password };
  const database = await ownCluster(sctool, options.cqlPort, credentials);
  const sample = new SampleData(database, options.dataSize);
  const taskName = `demo-${randomBytes(3).toString('hex')}`;

  await tellStory({ database, sample, sctool, location, taskName });
  await sample.drop();
  console.log(
    `\nNo replica was made to diverge, since the demo stops none of your nodes. Its keyspaces are dropped; its tasks remain, and so do its five backups in ${location}.`,
  );
}
