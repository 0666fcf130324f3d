import type { TableName } from '../../common/tables/table-name.ts';
import type {
  DatabaseNode,
  Keyspace,
  Member,
  ViewBuildState,
  ViewName,
} from '../../openapi/node-api/node.ts';
import type { LoadMode, LoadOutcome, ViewWriteCounts } from '../../openapi/node-api/restore.ts';
import type { RepairEngine } from './repair-engine.ts';
import type { SSTableRule } from './sstable-rule.ts';

/** A token range (start, end] in decimal text, with the addresses of its replicas. */
export interface RingRange {
  start: string;
  end: string;
  addresses: string[];
}

export interface LoadRequest extends TableName {
  /** The table's present ID as 32 hex digits. A dropped table leaves its directory behind. */
  tableId: string;
  /** Under `stagingDirectory()`. It holds only whole SSTables, of one table, with distinct generations. */
  directory: string;
  mode: LoadMode;
}

/** Where in a bucket the database itself reads or writes. */
export interface NativeTarget extends TableName {
  /** The name of one of the node's `objectStores`. */
  store: string;
  bucket: string;
  prefix: string;
}

/** Transfers by the database itself. An abort ends the transfer on the node before it rejects. */
export interface NativeTransfer {
  /** Uploads every file of the table's snapshot, overwriting, and leaves the snapshot in place. */
  backup(
    target: NativeTarget & { tag: string },
    onBytes: (uploaded: number) => void,
    signal: AbortSignal,
  ): Promise<void>;
  /** Streams the SSTables with these TOC files from the bucket to their primary replicas. */
  restore(target: NativeTarget & { tocNames: string[] }, signal: AbortSignal): Promise<void>;
}

/** The writes that a node sends to other nodes' views, in the background. */
export interface ViewWrites {
  count(): Promise<ViewWriteCounts>;
  /** Resolves once each unacknowledged write that is old enough has arrived or is postponed. */
  repeat(): Promise<void>;
}

/**
 * The local database node. Every method repeats safely, and resolves only if the work was done:
 * where the database reports success for doing nothing, the engine checks. Addresses are
 * normalised. Errors are `unavailable` if the node did not answer, and `not_found` for an unknown
 * keyspace or table.
 */
export interface Engine {
  /** The cheapest call that shows that the admin API answers. */
  ping(): Promise<void>;
  describe(): Promise<DatabaseNode>;
  /** Every node of the cluster, down ones too, as this node sees them now. */
  members(): Promise<Member[]>;
  /** This node's vnode tokens. */
  tokens(): Promise<string[]>;
  keyspaces(): Promise<Keyspace[]>;
  /** In any order. Give `table` for a tablet keyspace, and only then. */
  ring(keyspace: string, table?: string): Promise<RingRange[]>;
  /** Bytes on this node, in the order asked. A table that is gone counts 0. */
  tableSizes(tables: TableName[]): Promise<number[]>;

  /** Rises with clients' writes, and not with loads or repairs. A table that is gone counts 0. */
  writeCounts(tables: TableName[]): Promise<number[]>;

  /** Flushes and snapshots tables of a keyspace that lacks the tag. It may take the others too. */
  takeSnapshot(tag: string, keyspace: string, tables: string[]): Promise<void>;
  /** Deletes the tag from all tables. An unknown tag succeeds. */
  deleteSnapshot(tag: string): Promise<void>;

  /** Resolves once this node has every schema change that was made before the call. */
  awaitSchema(): Promise<void>;
  /** Cluster-wide and lasting. Turning it off resolves once no tablet moves. Needs `tablets`. */
  setTabletBalancing(enabled: boolean, overtakes?: boolean): Promise<void>;
  autoCompaction(table: TableName): Promise<boolean>;
  /** For this node, until it restarts. */
  setAutoCompaction(table: TableName, enabled: boolean): Promise<void>;
  /** This node's state, or the least advanced among those that it knows about. Ask every node. */
  viewBuild(view: ViewName): Promise<ViewBuildState>;
  /** Absent if views are built after a load, and not filled by it. */
  readonly viewWrites?: ViewWrites;
  /** All its tables, views and indexes. */
  flush(keyspace: string): Promise<void>;

  /** An existing directory of our own in which downloads wait, unseen by the node. */
  stagingDirectory(): Promise<string>;
  /**
   * Loads the SSTables, one load at a time on a node, however long it takes. It loads nothing
   * else, and leaves none of them in the node's own directories if it fails. The files may be gone
   * from `directory` afterwards. A load cannot be cancelled: the signal only ends a wait for its turn.
   */
  load(request: LoadRequest, signal: AbortSignal): Promise<LoadOutcome>;
  /** Removes what a load of the table left in the node's directories when the agent died. */
  discardLoad(table: TableName & { tableId: string }): Promise<void>;

  readonly sstableRule: SSTableRule;
  readonly repairs: RepairEngine;
  /** Absent if the database never can; see also the `nativeBackup` and `nativeRestore` capabilities. */
  readonly native?: NativeTransfer;
}
