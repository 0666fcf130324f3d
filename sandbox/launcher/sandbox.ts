import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { ChildProgram } from '../child-program.ts';
import { reserveAddresses, type Addresses } from '../loopback.ts';
import { ManagedCluster, type ManagedClusterOptions } from './managed-cluster.ts';
import { Daemon, runProgram, type Config } from './programs.ts';
import { startDatabase, type EngineOptions } from './start-database.ts';

export type ClusterOptions = Omit<EngineOptions, 'directory'> &
  Pick<ManagedClusterOptions, 'name' | 'agentConfig'>;

const BUCKET = 'backups';

/** A server and its clusters, with all their files in one temporary directory. */
export class Sandbox {
  readonly directory: string;
  /** The root of `localstorage:` buckets. */
  readonly storageDir: string;
  /** A bucket that exists. */
  readonly location = `localstorage:${BUCKET}`;
  readonly apiUrl: string;
  readonly metricsUrl: string;
  readonly server: Daemon;
  readonly clusters: ManagedCluster[] = [];
  /** Set once `encrypt` has made it. */
  keyFile: string | undefined;
  readonly #serverAddress: Addresses;

  private constructor(directory: string, storageDir: string, serverAddress: Addresses) {
    const [host] = serverAddress.addresses;
    this.directory = directory;
    this.storageDir = storageDir;
    this.apiUrl = `http://${host}:5080/api/v1`;
    this.metricsUrl = `http://${host}:5090/metrics`;
    this.#serverAddress = serverAddress;
    this.server = new Daemon({
      name: 'the server',
      program: 'scylla-manager',
      configFile: join(directory, 'server.yaml'),
      origin: `http://${host}:5080`,
      config: {
        http: `${host}:5080`,
        prometheus: `${host}:5090`,
        debug: '',
        data_dir: join(directory, 'server'),
      },
    });
  }

  /** Starts nothing yet. */
  static async create(options: { storageDir?: string } = {}): Promise<Sandbox> {
    const serverAddress = await reserveAddresses(1);
    const directory = await mkdtemp(join(tmpdir(), 'drydock-sandbox-'));
    const storageDir = options.storageDir ?? join(directory, 'storage');
    await mkdir(join(storageDir, BUCKET), { recursive: true });
    return new Sandbox(directory, storageDir, serverAddress);
  }

  get programs(): ChildProgram[] {
    const ofClusters = this.clusters.flatMap(({ agents, database }) => [
      ...agents,
      ...database.programs,
    ]);
    return [this.server, ...ofClusters];
  }

  async startServer(config?: Config): Promise<void> {
    await this.server.configure(config);
    await this.server.start();
  }

  /** Makes a key, and gives the section with which agents encrypt the bucket. */
  async encrypt(): Promise<Config> {
    const keyFile = join(this.directory, 'backup.key');
    const { code, stderr } = await runProgram('scylla-manager-agent', ['keygen', '-o', keyFile]);
    if (code !== 0) throw new Error(`cannot make a key: ${stderr}`);
    this.keyFile = keyFile;
    return { encryption: [{ location: this.location, key_file: keyFile }] };
  }

  /** Starts the nodes, but not their agents. */
  async startNodes(options: ClusterOptions): Promise<ManagedCluster> {
    const directory = join(this.directory, options.name);
    await mkdir(directory);
    const database = await startDatabase({ ...options, directory });
    const cluster = new ManagedCluster(database, {
      ...options,
      directory,
      storageDir: this.storageDir,
    });
    this.clusters.push(cluster);
    return cluster;
  }

  async removeCluster(cluster: ManagedCluster): Promise<void> {
    this.clusters.splice(this.clusters.indexOf(cluster), 1);
    await cluster.stop();
  }

  /** Ends every process and deletes the directory. */
  async stop(): Promise<void> {
    await this.server.kill();
    await Promise.all(this.clusters.splice(0).map((cluster) => cluster.stop()));
    this.#serverAddress.release();
    await rm(this.directory, { recursive: true, force: true, maxRetries: 5 });
  }
}
