import { invalid } from '../../../../common/errors.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { firstFew } from '../../../../common/text/summarize.ts';
import type { Clock } from '../../../../common/time/clock.ts';
import type { RolesReport } from '../../../../openapi/manager-api/roles.ts';
import type { Capabilities } from '../../../../openapi/node-api/node.ts';
import type { BatchSource, LoadMode } from '../../../../openapi/node-api/restore.ts';
import type { Catalogue } from '../../../catalogue/catalogue.ts';
import type { Findings } from '../../../catalogue/findings.ts';
import type { StoredBackup } from '../../../catalogue/stored-backup.ts';
import type { ClusterConnection } from '../../../cluster/cluster-connection.ts';
import type { Journal } from '../../../cluster/journal.ts';
import type { OwnTables } from '../../../cluster/own-tables.ts';
import type { LiveNode } from '../../../cluster/topology.ts';
import type { PlannedAlternatorTable } from '../../../schema/live/alternator-tables.ts';
import type { Schema, SchemaObject } from '../../../schema/schema.ts';
import type { SafetyBackups } from '../../backup/safety-backup.ts';
import type { View } from '../changes/dropped-views.ts';
import type { RestoreOptions } from '../options.ts';
import type { PoolSource } from './batch-pool.ts';

export interface TablePair {
  /** Its name in the backup. */
  source: TableName;
  target: TableName;
}

/** How a table's files get to its replicas, and why so. */
export interface Way {
  load: 'adopt' | 'stream';
  reason: string;
}

export interface PlannedTable extends TablePair {
  /** Absent if nothing is loaded, and from the checkpoints of earlier releases. */
  way?: Way;
  size: number;
  /** Of `size`: what `--allow-partial` leaves out. */
  damagedBytes: number;
  /** Its views and settings are changed for the load. Not so for empty tables and the database's own. */
  needsPreparing: boolean;
  /** The `tombstone_gc` mode that it has, or goes back to. */
  tombstoneGc: string;
}

/** One node's files of one table. */
export interface Source extends PoolSource, Omit<BatchSource, 'sstables'> {
  /** Names it in the record of finished work. */
  key: string;
  target: TableName;
  mode: LoadMode;
  /** The nodes that may stream it if its one loader cannot load it. */
  standIns?: readonly string[];
  /** Where its keyspace's rows belong. Adopted files count only while that holds. */
  placement?: string;
}

export interface SchemaWork {
  objects: SchemaObject[];
  alternatorTables: PlannedAlternatorTable[];
}

export interface RestorePlan {
  backup: StoredBackup;
  nodes: LiveNode[];
  capabilities: Capabilities;
  ownTables: OwnTables;
  /** Absent if no schema is left to create by statements. */
  schema?: SchemaWork;
  tables: PlannedTable[];
  sources: Source[];
  views: View[];
  /** By name, the IDs of the tables to truncate. Absent without `--truncate`, and once that has begun. */
  toTruncate?: Record<string, string>;
  /** For the dry run. The stage plans anew, once the rest is restored. */
  roles?: { report: RolesReport; warnings: string[] };
  /** About the backup: what of it is left out. They hold for every run of the task. */
  omissions: string[];
  warnings: string[];
  /** For the dry run: a better way to do the same. */
  hint?: string;
}

export interface PlanningNeeds {
  journal: Journal;
  catalogue: Catalogue;
  findings: Findings;
  safetyBackups: Pick<SafetyBackups, 'check' | 'take'>;
  clock: Clock;
  /** The share of each disk that a restore leaves free. */
  minFreePercent: number;
}

/** A restore to plan, for a run or a dry run. */
export interface PlanRequest {
  needs: PlanningNeeds;
  cluster: ClusterConnection;
  options: RestoreOptions;
  signal: AbortSignal;
  /** For a drill: the saved schema as its throwaway copies are to have it. */
  scratch?: (saved: Schema) => Schema;
}

/** A request once its backup is found. Each step of planning names what it uses of this. */
export interface Planning extends PlanRequest {
  backup: StoredBackup;
  nodes: LiveNode[];
  capabilities: Capabilities;
  ownTables: OwnTables;
  warn: (warning: string) => void;
  omit: (omission: string) => void;
}

/** Damage to the backup is refused, or with `--allow-partial` reported in full. */
export function tolerate({ options, backup, omit }: Planning, problems: readonly string[]): void {
  if (problems.length > 0 && !options.allow_partial) throw damagedBackup(backup.tag, problems);
  for (const problem of problems) omit(`partial restore: ${problem}`);
}

export function damagedBackup(tag: string, problems: readonly string[]): Error {
  return invalid(
    `backup ${tag} cannot be restored in full: ${firstFew(problems)}; choose another backup, or restore what is left with --allow-partial`,
  );
}

/** `--allow-partial` goes on with what is left of a table, so something must be left. */
export function refuseEmptied(tag: string, tables: readonly TablePair[]): void {
  if (tables.length === 0) return;
  const names = tables.map(({ source }) => formatTable(source));
  throw invalid(
    `nothing of ${firstFew(names)} can be loaded from backup ${tag}, since all of its SSTables are damaged or lost; choose another backup, or leave it out with --keyspace`,
  );
}
