import { z } from 'zod';
import { SCRATCH_KEYSPACE } from '../../common/tables/scratch-keyspace.ts';
import { MINUTE } from '../../common/time/duration.ts';
import { limitations } from './limitations.ts';
import { defineCall, defineJob, nothing } from './operation.ts';
import { ownTableNames } from './own-tables.ts';
import { pathSegment, snapshotTag, tableName, tokenText } from './values.ts';

/** What a node can do. The server asks for these, and never looks at engines or versions. */
export const capabilities = z.object({
  /** Keyspaces may use tablets, whose balancing can be paused. */
  tablets: z.boolean(),
  /** Tablets are repaired through their own API rather than as ranges. */
  tabletRepair: z.boolean(),
  /** A tablet repair's task tells success from an abort. */
  tabletRepairOutcome: z.boolean(),
  incrementalRepair: z.boolean(),
  /** One call repairs a whole small table on all its replicas. */
  smallTableRepair: z.boolean(),
  /** Tables have `tombstone_gc`; otherwise only `gc_grace_seconds` holds tombstones back. */
  tombstoneGc: z.boolean(),
  /** A load can stream to one replica, for a repair to spread; otherwise it reaches all of them. */
  primaryReplicaLoad: z.boolean(),
  /** A node can adopt files if it owns all their rows, and stream them to all replicas otherwise. */
  checkedAdoption: z.boolean().default(false),
  /** `DESCRIBE SCHEMA WITH INTERNALS` is complete enough to restore from. */
  describeSchema: z.boolean(),
  /** Schema can be restored by loading `system_schema` SSTables, because Raft does not manage it. */
  schemaFromSSTables: z.boolean(),
  /** A `SELECT` can pass the cache by, and set its own timeout. */
  boundedReads: z.boolean().default(false),
  nativeBackup: z.boolean(),
  nativeRestore: z.boolean(),
});
export type Capabilities = z.infer<typeof capabilities>;

/** What the database says of the local node. */
export const databaseNode = z.object({
  /** For people to read; decisions use `capabilities`. */
  product: z.string(),
  version: z.string(),
  hostId: z.string(),
  /** The node-to-node address. */
  address: z.string(),
  /** What the node binds for that, if the engine knows: behind NAT it differs from `address`. */
  listenAddress: z.string().optional(),
  dc: z.string(),
  rack: z.string(),
  /** Tells restarts apart: it changes when the database starts again. */
  generation: z.string(),
  shards: z.int(),
  memoryBytes: z.number(),
  /** How many ranges a repair can usefully have in flight on each shard. */
  maxRepairRangesPerShard: z.int(),
  dataDirectories: z.array(z.string()),
  /** The used share of its disk, such as 0.98, above which it refuses writes and streamed rows. */
  criticalDiskUse: z.number().optional(),
  /** The SSTable format versions that it can load, such as `me`. */
  sstableVersions: z.array(z.string()),
  capabilities,
  /** What the node cannot be trusted with, by name, each with a sentence that says why. */
  limitations: limitations.optional(),
  /** An agent of the first release leaves it out. */
  ownTables: ownTableNames.optional(),
  /** Set if the agent does not know the node's release. */
  releaseNotice: z.string().optional(),
  cql: z.object({
    address: z.string(),
    port: z.int(),
    /** Absent if TLS is off. A node may report this port and yet serve TLS on `port`. */
    tlsPort: z.int().optional(),
    requiresClientCertificate: z.boolean(),
    /** Absent if the node does not tell. */
    requiresLogin: z.boolean().optional(),
  }),
  alternator: z
    .object({ address: z.string(), port: z.int(), tls: z.boolean(), requiresLogin: z.boolean() })
    .optional(),
  prometheus: z.object({ address: z.string(), port: z.int() }).optional(),
  /** Stores that the node itself can reach. `name` is a host or a URL. */
  objectStores: z.array(
    z.object({ name: z.string(), provider: z.enum(['s3', 'gcs']), port: z.int().optional() }),
  ),
});
export type DatabaseNode = z.infer<typeof databaseNode>;

export const nodeDescription = databaseNode.extend({
  agentVersion: z.string(),
  /** By the agent's clock, in Unix milliseconds. */
  time: z.number().optional(),
  machine: z.object({ cpuCount: z.int(), memoryBytes: z.number(), uptimeSeconds: z.int() }),
});
export type NodeDescription = z.infer<typeof nodeDescription>;

export const member = z.object({
  hostId: z.string(),
  address: z.string(),
  dc: z.string(),
  rack: z.string(),
  up: z.boolean(),
  state: z.enum(['normal', 'joining', 'leaving', 'moving']),
  /** Gone for good: the cluster has shut it out, and only waits for it to be removed or replaced. */
  excluded: z.boolean().optional(),
});
export type Member = z.infer<typeof member>;

export const keyspace = z.object({
  name: z.string(),
  replication: z.enum(['local', 'vnodes', 'tablets']),
  /** Every table that stores data, views and the like included. */
  tables: z.array(z.string()),
  /** On its way from vnodes to tablets: each node keeps its tables in one form or the other. */
  migrating: z.boolean().optional(),
  /** Those of `tables` whose rows are not in SSTables, and so in no snapshot. */
  withoutSSTables: z.array(z.string()).optional(),
});
export type Keyspace = z.infer<typeof keyspace>;

/** Ranges are (start, end], in any order. `replicas` are positions in `hostIds`. */
export const ring = z.object({
  hostIds: z.array(z.string()),
  // A ring can have 100,000 tokens: they are checked as they are read, a slice at a time.
  ranges: z.array(z.object({ start: z.string(), end: z.string(), replicas: z.array(z.number()) })),
});

export type Ring = z.infer<typeof ring>;

export const viewBuildState = z.enum(['UNKNOWN', 'STARTED', 'SUCCESS']);
export type ViewBuildState = z.infer<typeof viewBuildState>;

const tables = z.array(tableName);

export const pingNode = defineCall({
  name: 'ping-node',
  summary: "Check that the database's admin API answers",
  request: nothing,
  reply: nothing,
});

export const describeNode = defineCall({
  name: 'describe-node',
  summary: 'Identity, addresses and capabilities of this node',
  request: nothing,
  reply: nodeDescription,
});

export const listMembers = defineCall({
  name: 'list-members',
  summary: 'All nodes of the cluster, as this node sees them',
  request: nothing,
  reply: z.array(member),
});

export const listTokens = defineCall({
  name: 'list-tokens',
  summary: "This node's vnode tokens",
  request: nothing,
  reply: z.array(tokenText),
});

export const listKeyspaces = defineCall({
  name: 'list-keyspaces',
  summary: 'Keyspaces and their tables',
  request: nothing,
  reply: z.array(keyspace),
});

export const describeRing = defineCall({
  name: 'describe-ring',
  summary: 'Token ranges and replicas of a vnode keyspace, or of a tablet table',
  request: z.object({ keyspace: pathSegment, table: pathSegment.optional() }),
  reply: ring,
  timeoutMs: 5 * MINUTE,
});

export const measureTables = defineCall({
  name: 'measure-tables',
  summary: 'Bytes that each table takes on this node, in the order asked',
  request: z.object({ tables }),
  reply: z.array(z.number()),
  timeoutMs: 5 * MINUTE,
});

export const countWrites = defineCall({
  name: 'count-writes',
  summary: 'How many writes each table has had on this node since it started. Loads do not count',
  request: z.object({ tables }),
  reply: z.object({ generation: z.string(), writes: z.array(z.number()) }),
  timeoutMs: 5 * MINUTE,
});

export const clearScratchKeyspaces = defineCall({
  name: 'clear-scratch-keyspaces',
  summary: "Remove the snapshots of a drill's keyspaces, once this node has dropped them",
  request: z.object({ keyspaces: z.array(z.string().regex(SCRATCH_KEYSPACE)) }),
  reply: nothing,
  timeoutMs: 30 * MINUTE,
});

export const measureDisk = defineCall({
  name: 'measure-disk',
  summary: 'Size and free space of the fullest file system that holds data',
  request: nothing,
  reply: z.object({ totalBytes: z.number(), freeBytes: z.number() }),
});

export const takeSnapshot = defineJob({
  name: 'take-snapshot',
  summary: 'Flush and snapshot tables, replacing any snapshot that has the tag',
  request: z.object({ tag: snapshotTag, tables }),
  progress: nothing,
  /** By the node's clock. An agent of an earlier release gives none. */
  result: z.object({ began: z.string().optional(), ended: z.string().optional() }),
});

export const listSnapshotTags = defineCall({
  name: 'list-snapshot-tags',
  summary: 'Tags of the backup snapshots on this node',
  request: nothing,
  reply: z.array(snapshotTag),
  timeoutMs: 5 * MINUTE,
});

export const listOtherSnapshots = defineCall({
  name: 'list-other-snapshots',
  summary: 'Names of the snapshots of these tables that no backup took',
  request: z.object({ tables }),
  reply: z.array(z.string()),
  timeoutMs: 5 * MINUTE,
});

export const deleteSnapshot = defineCall({
  name: 'delete-snapshot',
  summary: 'Delete a backup snapshot, if it exists',
  request: z.object({ tag: snapshotTag }),
  reply: nothing,
  timeoutMs: 30 * MINUTE,
});

export const awaitSchema = defineCall({
  name: 'await-schema',
  summary: 'Wait until this node has every schema change made so far',
  request: nothing,
  reply: nothing,
  timeoutMs: 5 * MINUTE,
});

export const setTabletBalancing = defineCall({
  name: 'set-tablet-balancing',
  summary: 'Turn tablet balancing on or off for the whole cluster',
  request: z.object({
    enabled: z.boolean(),
    /** Earlier switches are known to be stored, so this one need not wait for their replies. */
    overtakes: z.boolean().optional(),
  }),
  reply: nothing,
  timeoutMs: 30 * MINUTE,
});

export const getAutoCompaction = defineCall({
  name: 'get-auto-compaction',
  summary: 'Whether this node compacts each table, in the order asked',
  request: z.object({ tables }),
  reply: z.array(z.boolean()),
});

export const setAutoCompaction = defineCall({
  name: 'set-auto-compaction',
  summary: 'Turn compaction of tables on or off until this node restarts',
  request: z.object({ tables, enabled: z.boolean() }),
  reply: nothing,
  timeoutMs: 30 * MINUTE,
});

export const getViewBuild = defineCall({
  name: 'get-view-build',
  summary: 'How far a view or index is built. Ask every node: some know only of themselves',
  request: z.object({
    keyspace: pathSegment,
    baseTable: pathSegment,
    name: pathSegment,
    type: z.enum(['view', 'index']),
  }),
  reply: viewBuildState,
});
export type ViewName = z.infer<typeof getViewBuild.request>;
