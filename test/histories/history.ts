import { mkdir, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf } from '../../common/errors.ts';
import { quoteIdentifier } from '../../common/tables/table-name.ts';
import { waitUntil } from '../../sandbox/wait-until.ts';
import { BUSY } from './busy-keyspace.ts';
import { ALL, ONE, QUORUM, type LivedCluster } from './lived-cluster.ts';
import { flush, playNodeStep } from './node-steps.ts';
import type { Plan } from './plan.ts';
import { Restore, type Backup } from './restore.ts';
import { describeStep, NODES, type Step } from './steps.ts';
import { readReplicas, readSaved } from './verdict.ts';
import { SHORT_TTL } from './writes.ts';

export interface Outcome {
  /** Rows that were compared after restores, each replica counted. */
  rows: number;
  /** SSTables in the backups that had come to their node whole, by streaming. */
  streamedWhole: number;
}

/** Says in which step a history failed. */
export class HistoryFailure extends Error {
  /** The steps up to that one, with all their CQL. */
  readonly steps: string;

  constructor({ seed, steps }: Plan, at: number, cause: unknown) {
    const [heading] = describeStep(steps[at]!).split('\n');
    super(`seed ${seed}, step ${at + 1} (${heading}): ${messageOf(cause)}`);
    const played = steps.slice(0, at + 1);
    this.steps = played.map((step, n) => `${n + 1}. ${describeStep(step)}`).join('\n');
  }
}

/** Rejects with a `HistoryFailure` if a task fails or a restore is not exact. */
export function playHistory(cluster: LivedCluster, plan: Plan): Promise<Outcome> {
  return new History(cluster, plan).play();
}

class History {
  readonly #backups: Backup[] = [];
  readonly #bucket: string;
  readonly #directory: string;
  #rows = 0;
  /** When the last cell with a short TTL has expired. */
  #steadyAt = 0;

  constructor(
    private readonly cluster: LivedCluster,
    private readonly plan: Plan,
  ) {
    this.#bucket = `history-${plan.seed}`;
    this.#directory = join(cluster.deployment.storageDir, this.#bucket);
  }

  async play(): Promise<Outcome> {
    const { cluster, plan } = this;
    await mkdir(this.#directory);
    for (const [at, step] of plan.steps.entries()) {
      const manner = step.kind === 'write while a node is down' ? 'alone' : 'together';
      await cluster.turns[manner](() => this.#playStep(step)).catch((error: unknown) => {
        throw new HistoryFailure(plan, at, error);
      });
    }
    const drop = `DROP KEYSPACE ${quoteIdentifier(plan.keyspace)}`;
    await cluster.turns.together(() => cluster.changeSchema(drop));
    const files = new Set(await readdir(this.#directory, { recursive: true }));
    await rm(this.#directory, { recursive: true });
    const lacksToc = (file: string) =>
      file.endsWith('-Data.db') && !files.has(file.replace(/Data\.db$/, 'TOC.txt'));
    return { rows: this.#rows, streamedWhole: [...files].filter(lacksToc).length };
  }

  async #playStep(step: Step): Promise<void> {
    const { cluster, plan } = this;
    if ('ddl' in step) return cluster.changeSchema(...step.ddl);
    switch (step.kind) {
      case 'write':
      case 'delete':
        return this.#write(step.cql, { consistency: ALL });
      case 'write while a node is down': {
        const consistency = plan.replicas === NODES ? QUORUM : ONE;
        return this.#inOwnFiles(() =>
          cluster.deployment.cassandra.isolate(cluster.nodes[step.node]!, () =>
            this.#write(step.cql, { node: (step.node + 1) % NODES, consistency }),
          ),
        );
      }
      case 'write to fewer replicas':
        return this.#inOwnFiles(async () => {
          await cluster.changeSchema(step.lower);
          await this.#write(step.cql, { consistency: ALL });
          await cluster.changeSchema(step.raise);
        });
      case 'back up':
        return this.#backUp();
      case 'restore':
        await this.#awaitExpiry();
        this.#rows += await new Restore(
          cluster,
          plan,
          step,
          this.#backups[step.backup - 1]!,
        ).play();
        return;
      default:
        await playNodeStep(cluster, plan.keyspace, step);
    }
  }

  async #write(statements: string[], how: { node?: number; consistency: number }) {
    for (const statement of statements) {
      await this.cluster.query(statement, how);
      if (statement.includes(SHORT_TTL))
        this.#steadyAt = (Math.floor(Date.now() / 1000) + 1) * 1000;
    }
  }

  /** What `work` writes goes into SSTables of its own, which a repair may then stream whole. */
  async #inOwnFiles(work: () => Promise<void>) {
    await Promise.all(this.cluster.nodes.map((node) => flush(node, this.plan.keyspace)));
    await work();
  }

  async #backUp() {
    const { cluster, plan } = this;
    const location = `localstorage:${this.#bucket}`;
    const where = { location: [location], rate_limit: ['0'] };
    const isDrilled = this.#backups.length === 1;
    // A 1-1 restore brings back the replicas' differences, which samples mend just after the snapshot.
    const isRestoredOneToOne = plan.steps.some(
      (step) =>
        step.kind === 'restore' && step.way === '1-1' && step.backup === this.#backups.length + 1,
    );
    if (isRestoredOneToOne) await this.#awaitExpiry();
    const replicas = isRestoredOneToOne ? await readReplicas(cluster, plan.keyspace) : undefined;
    const progress = await cluster.runTask('backup', {
      ...where,
      keyspace: [plan.keyspace, ...(isDrilled ? [BUSY] : [])],
      // A sample's read mends its row, so some backups take few, and keep their replicas' differences.
      samples: isDrilled || plan.seed % 2 === 0 ? 256 : 2,
    });
    await cluster.runTask('validate_backup', { ...where, read_data: 100 });
    if (isDrilled)
      await cluster.runTask('drill', { ...where, keyspace: plan.seed % 4 === 1 ? [] : [BUSY] });
    await this.#awaitExpiry();
    const saved = await readSaved(cluster, plan.keyspace, replicas);
    this.#backups.push({ ...saved, location, tag: progress.snapshot_tag });
  }

  #awaitExpiry() {
    return waitUntil('cells to expire', () => Date.now() >= this.#steadyAt);
  }
}
