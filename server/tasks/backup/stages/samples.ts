import { randomBytes } from 'node:crypto';
import { encodeSamples, type SampledTable } from '../../../../common/backup-format/samples-file.ts';
import { mapSettled } from '../../../../common/concurrency.ts';
import { messageOf } from '../../../../common/errors.ts';
import { groupBy } from '../../../../common/group-by.ts';
import { sumOf } from '../../../../common/sum.ts';
import { formatTable } from '../../../../common/tables/table-name.ts';
import { summarize } from '../../../../common/text/summarize.ts';
import { SECOND } from '../../../../common/time/duration.ts';
import { listEncryptedTables } from '../../../../openapi/node-api/backup.ts';
import { levelFor, type ReadLevel } from '../../../samples/consistency.ts';
import {
  openSampleSession,
  safeMessageOf,
  type SampleSession,
} from '../../../samples/sample-session.ts';
import { readLayout, skipsReadRepair } from '../../../samples/table-layout.ts';
import { TableSampler } from '../../../samples/table-sampler.ts';
import type { ClusterTable } from '../../../schema/live/table-inventory.ts';
import { defineCollection } from '../../../store/store.ts';
import type { Target } from '../plan/target.ts';
import type { Run } from '../run-state.ts';

/** By cluster and task ID: the last table that has had its turn, if a run could not sample all. */
export const sampleTurns = defineCollection<{ after: string }>('backup_sample_turns');

const READ_TIMEOUT_MS = 3 * SECOND;
// The second reading is at least as much work as the first.
const FIRST_READING_SHARE = 0.45;
const MOST_CELLS = 250_000;

/**
 * Reads rows before `takeSnapshot` and again after it, and gives the file of those that did not
 * change. Nothing that goes wrong with that fails the backup.
 */
export async function sampleAround<Taken>(
  run: Run,
  target: Target,
  tag: string,
  takeSnapshot: () => Promise<Taken>,
): Promise<{ taken: Taken; samples?: Buffer }> {
  if (run.properties.samples === 0 || target.sampled.length === 0)
    return { taken: await takeSnapshot() };
  const giveUp = (error: unknown): undefined => {
    run.signal.throwIfAborted();
    run.notice(`no rows were sampled, so a restore cannot be verified: ${messageOf(error)}`);
  };
  run.progress.stage = 'SNAPSHOT';
  const session = await openSampleSession(run.cluster, run.topology, READ_TIMEOUT_MS).catch(giveUp);
  if (!session) return { taken: await takeSnapshot() };
  try {
    const sampling = new Sampling(run, target, session);
    await sampling.read().catch(giveUp);
    const taken = await takeSnapshot();
    return { taken, samples: await sampling.confirm(tag).catch(giveUp) };
  } finally {
    await session.cql.close();
  }
}

class Sampling {
  readonly #run: Run;
  readonly #target: Target;
  readonly #session: SampleSession;
  readonly #salt = randomBytes(16).toString('base64url');
  readonly #samplers = new Map<ClusterTable, TableSampler | undefined>();
  /** By table. */
  readonly #problems = new Map<string, string>();
  #spentMs = 0;

  constructor(run: Run, target: Target, session: SampleSession) {
    this.#run = run;
    this.#target = target;
    this.#session = session;
  }

  async read(): Promise<void> {
    const { needs, properties } = this.#run;
    const startedAt = performance.now();
    const hasTime = this.#timer(needs.config.sample_budget * FIRST_READING_SHARE);
    let cells = 0;
    for (const table of await this.#inTurn()) {
      if (!hasTime() || cells > MOST_CELLS) break;
      const sampler = await this.#samplerOf(table).catch((error: unknown): undefined => {
        this.#problems.set(formatTable(table), safeMessageOf(error));
      });
      await sampler?.read(properties.samples, hasTime);
      // A table that the budget cut short is the first of the next run.
      if (!hasTime() && this.#samplers.size > 0) break;
      this.#samplers.set(table, sampler);
      cells += sampler?.cellCount ?? 0;
    }
    this.#spentMs = performance.now() - startedAt;
  }

  async confirm(tag: string): Promise<Buffer | undefined> {
    const { needs, clusterId, taskId, progress } = this.#run;
    const encrypted = await this.#encryptedTables(tag);
    const hasTime = this.#timer(needs.config.sample_budget - this.#spentMs);
    const read_at = this.#session.now();
    const tables: SampledTable[] = [];
    const served: string[] = [];
    for (const [table, sampler] of this.#samplers) {
      const { keyspace, baseTable: base } = table;
      if (!hasTime() && served.length > 0) break;
      served.push(formatTable(table));
      if (!sampler) continue;
      if (encrypted.has(formatTable({ keyspace, table: base ?? table.table }))) {
        this.#problems.set(
          formatTable(table),
          'they are encrypted at rest, and small values can be guessed from digests',
        );
        continue;
      }
      const confirmed = await sampler.confirm(hasTime);
      // As in the first reading, a table that was cut short is the first of the next run.
      if (!hasTime() && served.length > 1) served.pop();
      if (sampler.failure) this.#problems.set(formatTable(table), safeMessageOf(sampler.failure));
      if (confirmed.rows.length > 0) tables.push({ ...confirmed, base });
    }

    const waiting = this.#target.sampled.length - served.length;
    const after = served.at(-1);
    if (waiting > 0 && after !== undefined)
      await needs.store.put(sampleTurns, clusterId, taskId, { after });
    progress.samples = {
      tables: tables.length,
      rows: sumOf(tables, ({ rows }) => rows.length),
      waiting,
    };
    for (const [reason, own] of groupBy(this.#problems, ([, problem]) => problem)) {
      this.#run.notice(
        `rows of ${summarize(own.map(([name]) => name))} were not sampled in full: ${reason}`,
      );
    }
    return tables.length > 0
      ? encodeSamples({ format: 1, salt: this.#salt, read_at, tables })
      : undefined;
  }

  async #inTurn(): Promise<ClusterTable[]> {
    const { needs, clusterId, taskId } = this.#run;
    const { after = '' } = (await needs.store.get(sampleTurns, clusterId, taskId)) ?? {};
    const tables = this.#target.sampled.toSorted((a, b) =>
      formatTable(a) < formatTable(b) ? -1 : 1,
    );
    const first = Math.max(
      tables.findIndex((table) => formatTable(table) > after),
      0,
    );
    return [...tables.slice(first), ...tables.slice(0, first)];
  }

  async #samplerOf(table: ClusterTable): Promise<TableSampler | undefined> {
    const layout = await readLayout(this.#session, table);
    if (!layout) return undefined;
    return new TableSampler(this.#session, layout, this.#salt, await this.#levelOf(table));
  }

  /**
   * If every restore loads every replica, it is enough that one had the row before the snapshot,
   * and that none has anything newer after it. Otherwise the first read must also give the row to
   * every replica, so that any part of the nodes has it.
   */
  async #levelOf(table: ClusterTable): Promise<ReadLevel> {
    const { topology } = this.#run;
    const level = levelFor(table, topology);
    const isWhole =
      topology.dcs.length === 1 && this.#target.nodes.length === topology.nodes.length;
    if (isWhole) return { ...level, firstConsistency: 'one' };
    if (level.weak || !(await skipsReadRepair(this.#session, table))) return level;
    return { ...level, weak: 'its read_repair is NONE' };
  }

  async #encryptedTables(tag: string): Promise<Set<string>> {
    const { signal } = this.#run;
    const found = await mapSettled(this.#target.nodes, ({ agent }) =>
      agent.call(listEncryptedTables, { tag }, { signal }),
    );
    return new Set(found.flat().map(formatTable));
  }

  #timer(ms: number): () => boolean {
    const deadline = performance.now() + ms;
    return () => performance.now() < deadline && !this.#run.signal.aborted;
  }
}
