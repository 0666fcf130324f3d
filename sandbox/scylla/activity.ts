import type { FileFacts } from './disk/files.ts';
import type { ScyllaNode } from './node.ts';
import { Tap } from './tap.ts';
import type { TokenRange } from './token.ts';

export interface RestRequest {
  /** Such as `POST /storage_service/snapshots?tag=a&kn=b`, decoded. */
  text: string;
  node: ScyllaNode;
  method: string;
  path: string;
  query: Record<string, string>;
  /** Set once it is answered. */
  status?: number;
}

export interface CqlRequest {
  /** The statement; those of a batch are joined by `; `. */
  text: string;
  node: ScyllaNode;
  role: string | undefined;
}

export interface AlternatorCall {
  /** The action, such as `CreateTable`, or `ping`. */
  text: string;
  node: ScyllaNode;
  input: object;
}

interface TableWork {
  /** `keyspace.table` */
  text: string;
  keyspace: string;
  table: string;
}

export interface Load extends TableWork {
  node: ScyllaNode;
  source: 'upload' | 'bucket';
  streamed: boolean;
  primaryReplicaOnly: boolean;
  scope: string;
  /** What the node was handed, by file name. */
  files: Record<string, FileFacts>;
  outcome: 'running' | 'done' | 'failed';
  /** A test sets this to have the load drop rows without a word. */
  loses?: (key: string) => boolean;
}

/** One `repair_async` call, or one attempt at one tablet of a tablet repair request. */
export interface RepairJob {
  /** `keyspace.table`, comma-joined if there are several. */
  text: string;
  kind: 'ranges' | 'tablet';
  /** The node that was asked. */
  node: ScyllaNode;
  /** The task's ID, which the tablets of one request share. */
  requestId: string;
  keyspace: string;
  tables: string[];
  /** As they were sent, or the ring's if none were. */
  ranges: TokenRange[];
  participants: ScyllaNode[];
  /** The call's query parameters. */
  parameters: Record<string, string>;
  /** Whether its success lets a table in the mode `repair` collect tombstones. */
  freesTombstones?: boolean;
  /** Starts and ends of all jobs are numbered in one sequence. */
  started?: number;
  ended?: number;
  outcome: 'running' | 'done' | 'failed' | 'aborted';
}

export interface Transfer extends TableWork {
  node: ScyllaNode;
  direction: 'backup' | 'restore';
  bucket: string;
  prefix: string;
}

export class Taps {
  readonly rest = new Tap<RestRequest>();
  readonly cql = new Tap<CqlRequest>();
  readonly alternator = new Tap<AlternatorCall>();
  readonly loads = new Tap<Load>();
  readonly repairs = new Tap<RepairJob>();
  /** Native backups and restores. */
  readonly transfers = new Tap<Transfer>();
  /** A held or failed build stays `STARTED`. */
  readonly viewBuilds = new Tap<TableWork>();
}

export function workOn(table: { keyspace: { name: string }; name: string }): TableWork {
  const keyspace = table.keyspace.name;
  return { text: `${keyspace}.${table.name}`, keyspace, table: table.name };
}
