import { EventEmitter, once } from 'node:events';
import pLimit, { type LimitFunction } from 'p-limit';
import { formatBytes } from '../../../../../common/byte-size.ts';
import { mapSettled } from '../../../../../common/concurrency.ts';
import { failed, messageOf } from '../../../../../common/errors.ts';
import { groupBy } from '../../../../../common/group-by.ts';
import { sumOf } from '../../../../../common/sum.ts';
import { formatTable, type TableName } from '../../../../../common/tables/table-name.ts';
import { firstFew } from '../../../../../common/text/summarize.ts';
import { MINUTE, SECOND } from '../../../../../common/time/duration.ts';
import type { TargetTable } from '../../../../../openapi/node-api/restore.ts';
import { isLive, type LiveNode } from '../../../../cluster/topology.ts';
import type { BatchRecord } from '../../ledger.ts';
import { BatchPool, bytesOf, type Batch } from '../../plan/batch-pool.ts';
import { describeFullDisks } from '../../plan/disk-limits.ts';
import { damagedBackup, type Source } from '../../plan/restore-plan.ts';
import type { Run } from '../../run-state.ts';
import { beginBatch, damageOf, discard, download, load } from './batch-jobs.ts';
import type { CompactionPause } from './compaction-pause.ts';

interface Worker {
  node: LiveNode;
  /** One download and one load at a time. */
  downloading: LimitFunction;
  loading: LimitFunction;
  failuresInARow: number;
}

const MOST_FAILURES_IN_A_ROW = 4;
const FIRST_PAUSE_MS = SECOND / 2;
// Long enough for a node or an agent to restart.
const LONGEST_OUTAGE_MS = 2 * MINUTE;

/** Moves the sources' SSTables into the cluster. Each node downloads one batch while it loads another. */
export class Transfer {
  readonly #run: Run;
  readonly #pool: BatchPool<Source>;
  readonly #workers: Worker[];
  readonly #targetOf: (table: TableName) => TargetTable;
  readonly #compaction: CompactionPause;
  /** `--parallel`. Turns go round, so that all nodes get work. */
  readonly #downloads: LimitFunction;
  readonly #loads: LimitFunction;
  readonly #events = new EventEmitter().setMaxListeners(0);
  /** Aborted with the cause if the transfer cannot succeed, and also once all is loaded. */
  readonly #end = new AbortController();
  readonly #signal: AbortSignal;
  #fatal: Error | undefined;

  constructor(
    run: Run,
    nodes: readonly LiveNode[],
    sources: readonly Source[],
    targetOf: (table: TableName) => TargetTable,
    compaction: CompactionPause,
  ) {
    const shards = new Map(nodes.map(({ hostId, description }) => [hostId, description.shards]));
    this.#run = run;
    this.#pool = new BatchPool(sources, shards, run.options.batch_size);
    this.#workers = nodes.map((node) => ({
      node,
      downloading: pLimit(1),
      loading: pLimit(1),
      failuresInARow: 0,
    }));
    this.#targetOf = targetOf;
    this.#compaction = compaction;
    this.#downloads = pLimit(run.options.parallel || Infinity);
    this.#loads = pLimit(run.options.parallel || Infinity);
    this.#signal = AbortSignal.any([run.signal, this.#end.signal]);
  }

  async run(): Promise<void> {
    const renewing = this.#compaction.keepRenewing(() => this.#nodes(), this.#signal);
    try {
      // A node's two lanes take turns at downloading and at loading.
      await mapSettled([...this.#workers, ...this.#workers], (worker) => this.#lane(worker));
    } finally {
      this.#end.abort();
      await renewing;
    }
    this.#run.signal.throwIfAborted();
    await this.#failIfIncomplete();
  }

  async #lane(worker: Worker): Promise<void> {
    while (!this.#signal.aborted && this.#pool.mayHaveWorkFor(worker.node.hostId)) {
      try {
        await this.#restoreNextBatch(worker);
      } catch (error) {
        if (this.#signal.aborted) return;
        this.#end.abort();
        throw error;
      }
    }
  }

  async #restoreNextBatch(worker: Worker): Promise<void> {
    const [run, signal] = [this.#run, this.#signal];
    // A batch is taken only when its download can start, so that others can have it until then.
    const endDownload = await takeTurn(worker.downloading, this.#downloads);
    const batch = signal.aborted ? undefined : this.#pool.take(worker.node.hostId);
    if (!batch) {
      endDownload();
      if (this.#pool.mayHaveWorkFor(worker.node.hostId))
        await once(this.#events, 'change', { signal });
      return;
    }
    const record = beginBatch(run, worker.node, batch, this.#targetOf(batch.source.target));
    try {
      await download(run, worker.node, record, signal).finally(endDownload);
      this.#refuseDamage(record);
      const endLoad = await takeTurn(worker.loading, this.#loads);
      await load(run, worker.node, record, signal).finally(endLoad);
    } catch (error) {
      if (signal.aborted) throw error;
      return this.#recover(worker, batch, record, error);
    }
    worker.failuresInARow = 0;
    run.ledger.failingNodes.delete(worker.node.hostId);
    this.#pool.finish(batch);
    this.#poolChanged();
  }

  #refuseDamage(record: BatchRecord): void {
    const { options, ledger } = this.#run;
    if (record.damaged.length === 0 || options.allow_partial) return;
    const error = damagedBackup(ledger.state.tag, damageOf(record));
    ledger.failures.set(formatTable(record.target), { error: error.message, bytes: 0 });
    this.#fatal ??= error;
    this.#end.abort();
    throw error;
  }

  /** Hands the batch to the others, and holds the node back until it is likely to do better. */
  async #recover(
    worker: Worker,
    batch: Batch<Source>,
    record: BatchRecord,
    error: unknown,
  ): Promise<void> {
    const { ledger, context } = this.#run;
    const { hostId, address } = worker.node;
    context.log.warn(`a batch of ${formatTable(record.target)} failed: ${messageOf(error)}`);
    ledger.failures.set(formatTable(record.target), { error: messageOf(error), bytes: 0 });
    ledger.failingNodes.set(hostId, record);
    await ledger.forget(record);
    const giveBack = (): void => {
      this.#pool.giveBack(batch, hostId);
      this.#poolChanged();
    };
    // A second failure points at the cluster. Passing the batch on now would use up its attempts.
    const isFirstFailure = batch.failedOn.length === 0;
    if (isFirstFailure) giveBack();
    const canGoOn =
      ++worker.failuresInARow < MOST_FAILURES_IN_A_ROW &&
      (await worker.downloading(() => this.#rest(worker, record)));
    if (!canGoOn) {
      context.notice(`${address} got no more batches in this run: ${messageOf(error)}`);
      this.#pool.retire(hostId);
    }
    if (isFirstFailure) this.#poolChanged();
    else giveBack();
  }

  /** False if the node, or the cluster, did not come back. */
  async #rest(worker: Worker, failedBatch: BatchRecord): Promise<boolean> {
    const { context, needs } = this.#run;
    await needs.clock.sleep(FIRST_PAUSE_MS * 2 ** (worker.failuresInARow - 1), this.#signal);
    // The end of a load makes room.
    await worker.loading(() => undefined);
    const node = await this.#awaitCluster(worker.node.hostId);
    if (!node) return false;
    worker.node = node;
    await this.#compaction.renew(this.#nodes(), this.#signal);
    await discard(this.#run, node, failedBatch, this.#signal).catch((error: unknown) =>
      context.log.warn(`a failed batch stays staged until the restore ends: ${messageOf(error)}`),
    );
    return true;
  }

  /** Waits for the node's agent, and for every node, since a load needs all replicas. */
  async #awaitCluster(hostId: string): Promise<LiveNode | undefined> {
    const {
      cluster,
      needs: { clock },
    } = this.#run;
    for (const deadline = clock.now() + LONGEST_OUTAGE_MS; clock.now() < deadline;) {
      const topology = await cluster.readTopology(this.#signal).catch(() => undefined);
      const node = topology?.node(hostId);
      if (node && isLive(node) && topology?.nodes.every(({ up }) => up)) return node;
      await clock.sleep(SECOND, this.#signal);
    }
    return undefined;
  }

  #poolChanged(): void {
    const hasWork = ({ node }: Worker): boolean => this.#pool.mayHaveWorkFor(node.hostId);
    if (!this.#workers.some(hasWork) && !this.#pool.isBusy) this.#end.abort();
    this.#events.emit('change');
  }

  #nodes(): LiveNode[] {
    return this.#workers.map(({ node }) => node);
  }

  async #failIfIncomplete(): Promise<void> {
    if (this.#fatal) throw this.#fatal;
    const { failures } = this.#run.ledger;
    const lastError = [...failures.values()].at(-1)?.error ?? 'no node is left to load it';
    const remaining = groupBy(this.#pool.remaining(), ({ source }) => formatTable(source.target));
    const causes = Array.from(remaining, ([table, batches]) => ({
      table,
      error: failures.get(table)?.error ?? lastError,
      bytes: sumOf(batches, ({ sstables }) => bytesOf(sstables)),
    }));
    failures.clear();
    for (const { table, ...failure } of causes) failures.set(table, failure);
    if (causes.length === 0) return;
    const losses = causes.map(
      ({ table, bytes, error }) =>
        `${formatBytes(bytes)} of ${table} could not be loaded: ${error}`,
    );
    const fullDisks = await describeFullDisks(this.#nodes(), this.#run.signal);
    throw failed([firstFew(losses), ...fullDisks].join('; '));
  }
}

/** Resolves, once both limits allow it, with the function that ends the turn. */
function takeTurn(onNode: LimitFunction, inCluster: LimitFunction): Promise<() => void> {
  return new Promise((begin) => void onNode(() => inCluster(() => new Promise<void>(begin))));
}
