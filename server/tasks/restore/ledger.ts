import type { TableName } from '../../../common/tables/table-name.ts';
import type { RepairProgress } from '../../../openapi/manager-api/repair.ts';
import {
  restoreStage,
  type RecoveryPoint,
  type RestoreStage,
  type TruncationReport,
  type VerifiedTable,
} from '../../../openapi/manager-api/restore.ts';
import type { RolesReport } from '../../../openapi/manager-api/roles.ts';
import type { ViewBuildState } from '../../../openapi/node-api/node.ts';
import type {
  BatchSource,
  DamagedSSTable,
  TargetTable,
} from '../../../openapi/node-api/restore.ts';
import type { Checkpoints } from '../../scheduler/task-kind.ts';
import type { Truncations } from '../../schema/live/truncations.ts';
import type { View } from './changes/dropped-views.ts';
import type { PlannedTable, Source } from './plan/restore-plan.ts';

export interface TrackedView extends View {
  status: ViewBuildState;
  startedAt?: number;
  completedAt?: number;
}

/** Stored, so that a later run needs the bucket only while there is data to load. */
export interface RestoreState {
  stage: RestoreStage;
  tag: string;
  takenAt?: number;
  startedAt?: number;
  completedAt?: number;
  tables: PlannedTable[];
  views: TrackedView[];
  omissions: string[];
  basis?: LoadBasis;
  hasSamples?: boolean;
  /** By target table, for those that were empty before their first load: a mark of their writes then. */
  emptyAtStart?: Record<string, string>;
  verified?: VerifiedTable[];
  point?: RecoveryPoint;
  truncation?: TruncationReport;
  roles?: RolesReport;
  /** The target tables that are streamed because their adopted files could not be repaired. */
  unrepairable?: string[];
}

/** What the loaded batches rest on. They count only while it holds. */
export interface LoadBasis {
  /** Every node may have been sent rows. */
  hostIds: string[];
  truncations?: { hostId: string; times: Truncations };
}

/** Stored from the moment that its load may have begun. */
export interface BatchRecord {
  batchId: string;
  sourceKey: string;
  source: BatchSource;
  target: TargetTable;
  /** Once it is loaded, `adopt_or_stream` gives way to what the node did. */
  method: Source['mode'] | 'native';
  placement?: Source['placement'];
  node: { hostId: string; address: string; shards: number };
  size: number;
  damaged: DamagedSSTable[];
  downloadedBytes: number;
  startedAt: number;
  downloadMs: number;
  loadStartedAt?: number;
  loadedAt?: number;
}

const STATE_KEY = 'restore';
const BATCH_PREFIX = 'batch/';

/** What a restore has done, over all its runs. */
export class Ledger {
  readonly state: RestoreState;
  /** Finished batches, and those under way. */
  readonly batches = new Map<string, BatchRecord>();
  /** By target table: the last fault of a batch, and the bytes that this run has given up on. */
  readonly failures = new Map<string, { error: string; bytes: number }>();
  /** For metrics: the bytes of each source, and the nodes whose last batch failed. */
  sources: { source: Omit<Source, 'sstables'>; bytes: number }[] = [];
  readonly failingNodes = new Map<string, BatchRecord>();
  repairProgress: (() => RepairProgress) | undefined;
  readonly #checkpoints: Checkpoints;
  readonly #loaded = new Map<string, Set<string>>();

  private constructor(checkpoints: Checkpoints, state: RestoreState) {
    this.#checkpoints = checkpoints;
    this.state = state;
  }

  static async open(checkpoints: Checkpoints, tag: string): Promise<Ledger> {
    const stored = await checkpoints.get<RestoreState>(STATE_KEY);
    const ledger = new Ledger(
      checkpoints,
      stored ?? { stage: 'INIT', tag, tables: [], views: [], omissions: [] },
    );
    for (const { value } of await checkpoints.list<BatchRecord>(BATCH_PREFIX)) ledger.#note(value);
    return ledger;
  }

  /** The tables whose views and settings are changed for the load. */
  get preparedTables(): TableName[] {
    return this.state.tables.filter((table) => table.needsPreparing).map(({ target }) => target);
  }

  isPast(stage: RestoreStage): boolean {
    return restoreStage.options.indexOf(this.state.stage) > restoreStage.options.indexOf(stage);
  }

  async update(changes: Partial<RestoreState>): Promise<void> {
    await this.#checkpoints.put(STATE_KEY, Object.assign(this.state, changes));
  }

  async save(batch: BatchRecord): Promise<void> {
    await this.#checkpoints.put(BATCH_PREFIX + batch.batchId, batch);
    this.#note(batch);
  }

  /** Its SSTables count as not loaded. */
  async forget({ batchId, sourceKey, source, loadedAt }: BatchRecord): Promise<void> {
    await this.#checkpoints.delete(BATCH_PREFIX + batchId);
    this.batches.delete(batchId);
    if (loadedAt === undefined) return;
    for (const name of source.sstables) this.#loaded.get(sourceKey)?.delete(name);
  }

  /** Batches that were under way no longer show as progress. */
  endRun(): void {
    for (const [id, { loadedAt }] of this.batches)
      if (loadedAt === undefined) this.batches.delete(id);
  }

  remainderOf(source: Source): Source {
    const loaded = this.#loaded.get(source.key);
    return { ...source, sstables: source.sstables.filter(({ name }) => !loaded?.has(name)) };
  }

  #note(batch: BatchRecord): void {
    this.batches.set(batch.batchId, batch);
    if (batch.loadedAt === undefined) return;
    const loaded = this.#loaded.get(batch.sourceKey) ?? new Set();
    for (const name of batch.source.sstables) loaded.add(name);
    this.#loaded.set(batch.sourceKey, loaded);
  }
}

export function isLoaded({ loadedAt }: BatchRecord): boolean {
  return loadedAt !== undefined;
}
