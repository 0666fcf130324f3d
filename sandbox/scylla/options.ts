import { DEFAULT_RELEASE, type ReleaseName } from './release.ts';

export interface NodeOptions {
  dc?: string;
  rack?: string;
  /** A loopback address; `::1` will do for one node. */
  address?: string;
  /** Empty for a zero-token node. */
  tokens?: bigint[];
  shards?: number;
  memoryBytes?: number;
  /** For a cluster in mid-upgrade. */
  release?: ReleaseName;
}

/** The same on every node. For 0, the first node picks a free one. */
export interface Ports {
  cql: number;
  cqlTls: number;
  rest: number;
  prometheus: number;
  alternator: number;
}

export interface AccessKey {
  accessKeyId: string;
  secretAccessKey: string;
}

/** An S3 endpoint on loopback, for native backup and restore. */
export interface ObjectStore extends AccessKey {
  url: string;
}

export interface ScyllaClusterOptions {
  /** Holds a directory for each node. Without it, a temporary one is made and later removed. */
  directory?: string;
  name?: string;
  release?: ReleaseName;
  /** The number of nodes in each datacenter. */
  datacenters?: Record<string, number>;
  /** Overrides for single nodes, by position. */
  nodes?: (NodeOptions | undefined)[];
  /** The first nodes' addresses. The default is a free 127.x.y.0/24. */
  addresses?: string[];
  /** Serve CQL on another address than the node-to-node one. */
  separateCqlAddresses?: boolean;
  ports?: Partial<Ports>;
  tokensPerNode?: number;
  /** Rounded up to a power of two. */
  tabletsPerTable?: number;
  shards?: number;
  memoryBytes?: number;
  generations?: 'uuid' | 'integer';
  /** Turns the CQL login on, with this superuser. */
  credentials?: { username: string; password: string };
  /** With `credentials`: whether permissions are enforced. */
  authorizer?: boolean;
  /** From 6.0 to 2026.1: the cluster was upgraded, and its roles have not moved to Raft yet. */
  legacyRoles?: boolean;
  /** CQL over TLS: on the plain port, or with `ownPort` beside it. */
  tls?: { clientCertificate?: boolean; ownPort?: boolean };
  alternator?: { credentials?: AccessKey; tls?: boolean };
  objectStores?: ObjectStore[];
  /** Schema through Raft on 5.4 and 2024.1. Later releases always have it. */
  consistentClusterManagement?: boolean;
  /** ScyllaDB's `rf_rack_valid_keyspaces`, from 2025.1. Views on tablets need it on 2025.4. */
  rfRackValidKeyspaces?: boolean;
  /** The experimental feature that views on tablets need from 2025.1 to 2025.3. */
  viewsWithTablets?: boolean;
  /**
   * For encryption at rest: what every node's key file holds, by default something of this cluster's
   * own; and `user_info_encryption`, the options of all users' tables that have none themselves.
   */
  encryption?: { keyFile?: string; userTables?: Record<string, string> };
  /** ScyllaDB's `auto_snapshot`: a table is snapshotted before it is dropped or truncated. */
  autoSnapshot?: boolean;
  /** `tablets_mode_for_new_keyspaces: enforced`. */
  enforceTablets?: boolean;
  /** The user that the nodes seem to run as. Only root can choose another than itself. */
  uid?: number;
  /** Decides the tokens and the order of lists. */
  seed?: number;
}

const DEFAULTS = {
  name: 'Sandbox',
  release: DEFAULT_RELEASE,
  datacenters: { dc1: 3 },
  tokensPerNode: 8,
  tabletsPerTable: 8,
  shards: 2,
  memoryBytes: 8 * 2 ** 30,
  generations: 'uuid',
  authorizer: true,
  objectStores: [],
  seed: 1,
} satisfies ScyllaClusterOptions;

const STANDARD_PORTS: Ports = {
  cql: 9042,
  cqlTls: 9142,
  rest: 10000,
  prometheus: 9180,
  alternator: 8000,
};

export type Settings = ScyllaClusterOptions &
  Required<Pick<ScyllaClusterOptions, keyof typeof DEFAULTS | 'directory'>> & { ports: Ports };

export function withDefaults(options: ScyllaClusterOptions, directory: string): Settings {
  for (const { url } of options.objectStores ?? []) requireLoopback(new URL(url).hostname);
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return {
    ...DEFAULTS,
    ...Object.fromEntries(given),
    directory,
    ports: { ...STANDARD_PORTS, ...options.ports },
  };
}

/** The simulator has no defences, so it neither listens nor calls anywhere else. */
export function requireLoopback(host: string): string {
  if (/^(127(\.\d+){3}|::1|\[::1\]|localhost)$/.test(host)) return host;
  throw new Error(`the simulated cluster uses only loopback addresses, and ${host} is not one`);
}
