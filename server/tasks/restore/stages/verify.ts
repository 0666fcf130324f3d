import type { SampledTable, Samples } from '../../../../common/backup-format/samples-file.ts';
import { unavailable } from '../../../../common/errors.ts';
import { groupBy } from '../../../../common/group-by.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { summarize } from '../../../../common/text/summarize.ts';
import { SECOND } from '../../../../common/time/duration.ts';
import type { VerifiedTable } from '../../../../openapi/manager-api/restore.ts';
import type { StoredBackup } from '../../../catalogue/stored-backup.ts';
import { NO_SAMPLES, readSavedSamples } from '../../../catalogue/stored-samples.ts';
import { CqlRefusal } from '../../../cluster/cql-session.ts';
import { requireLive, type Topology } from '../../../cluster/topology.ts';
import { checkTable, type Tally } from '../../../samples/check-table.ts';
import { levelFor } from '../../../samples/consistency.ts';
import {
  openSampleSession,
  safeMessageOf,
  type SampleSession,
} from '../../../samples/sample-session.ts';
import { readTableSettings, readStrategies } from '../../../schema/live/table-settings.ts';
import { derivedName } from '../../../schema/renaming.ts';
import { findBackup } from '../plan/find-backup.ts';
import type { TablePair } from '../plan/restore-plan.ts';
import type { Run } from '../run-state.ts';
import { markWrites } from './starting-state.ts';
import { concludeTable, shownAs, type Circumstances } from './verdicts.ts';

const READ_TIMEOUT_MS = 10 * SECOND;

interface Subject extends TablePair {
  samples: SampledTable;
}

/** Asks the database for the backup's sampled rows. Gives each loss that is certain, in words. */
export async function verifyRows(run: Run, knownBackup?: StoredBackup): Promise<string[]> {
  const { cluster, context, ledger, signal } = run;
  const topology = await cluster.readTopology(signal);
  const backup = ledger.state.hasSamples
    ? (knownBackup ?? (await findBackup(run, topology)).backup)
    : undefined;
  const samples = backup ? await readSavedSamples(backup, signal) : NO_SAMPLES;
  const verified: VerifiedTable[] = [];
  /** By table. */
  const unverified = new Map<string, string>();
  const losses: string[] = [];
  await ledger.update({ verified });

  if (backup && typeof samples !== 'string') {
    const subjects = await subjectsOf(run, samples);
    const strategies = await readStrategies(cluster);
    requireLive(topology.nodes);
    const session = await openSampleSession(cluster, topology, READ_TIMEOUT_MS);
    try {
      for (const subject of subjects) {
        const name = formatTable(shownAs(run, subject));
        const strategy = strategies.get(subject.target.keyspace);
        const tally = await tallyOf(run, { session, topology, samples, strategy }, subject);
        if (typeof tally === 'string') {
          unverified.set(name, tally);
          continue;
        }
        const circumstances = await circumstancesOf(run, topology, subject, tally);
        const { row, loss, warning, unproven } = concludeTable(
          run,
          backup,
          subject,
          tally,
          circumstances,
        );
        verified.push(row);
        if (loss) losses.push(loss);
        if (warning) context.notice(warning);
        if (unproven) unverified.set(name, unproven);
      }
    } finally {
      await session.cql.close();
    }
  }

  const checked = new Set(verified.map(formatTable));
  for (const { size, ...pair } of ledger.state.tables) {
    const target = shownAs(run, pair);
    const name = formatTable(target);
    if (size === 0 || checked.has(name) || topology.ownTables.purposeOf(target)) continue;
    verified.push({ ...target, rows_checked: 0, rows_found: 0, result: 'not_verified' });
    if (!unverified.has(name))
      unverified.set(
        name,
        typeof samples === 'string' ? samples : 'the backup has no samples of them',
      );
  }
  for (const [reason, own] of groupBy(unverified, ([, why]) => why))
    context.notice(
      `the rows of ${summarize(own.map(([name]) => name))} were not verified: ${reason}`,
    );
  await ledger.update({ verified });
  return losses;
}

/** The restored tables that have samples, and those of their views that the cluster has. */
async function subjectsOf({ cluster, ledger }: Run, { tables }: Samples): Promise<Subject[]> {
  const restored = new Map(
    ledger.state.tables.map(({ source, target }) => [formatTable(source), target]),
  );
  const settings = await readTableSettings(cluster);
  return tables.flatMap((samples) => {
    const { keyspace, table, base } = samples;
    const into = restored.get(formatTable({ keyspace, table: base ?? table }));
    if (!into) return [];
    const target =
      base === undefined
        ? into
        : [table, derivedName(table, base, into.table)]
            .map((name): TableName => ({ keyspace: into.keyspace, table: name }))
            .find((view) => settings.get(formatTable(view))?.baseTable === into.table);
    return target ? { source: { keyspace, table }, target, samples } : [];
  });
}

async function tallyOf(
  { ledger, signal, scratch }: Run,
  reading: {
    session: SampleSession;
    topology: Topology;
    samples: Samples;
    strategy?: Record<string, string>;
  },
  { target, samples }: Subject,
): Promise<Tally | string> {
  const level = levelFor(reading, reading.topology);
  try {
    return await checkTable(reading.session, reading.samples, samples, { target, level, signal });
  } catch (error) {
    signal.throwIfAborted();
    // In a table that had rows, reads may fail for what the restore did not put there.
    if (error instanceof CqlRefusal || !ledger.state.emptyAtStart?.[formatTable(target)])
      return safeMessageOf(error);
    throw unavailable(
      `the rows of ${formatTable(target)} cannot be verified: ${safeMessageOf(error)}; see the nodes' logs${scratch ? '' : ', or update the task with --skip-verify'}`,
    );
  }
}

async function circumstancesOf(
  { ledger, options, signal }: Run,
  { live }: Topology,
  { target, samples }: Subject,
  { lost }: Tally,
): Promise<Circumstances> {
  if (samples.base !== undefined) return 'view';
  if (options.allow_partial) return 'partial';
  const before = ledger.state.emptyAtStart?.[formatTable(target)];
  if (before === undefined) return 'had rows';
  if (lost === 0) return 'untouched';
  const [now] = (await markWrites(live, [target], signal)).values();
  return now === before ? 'untouched' : 'written to';
}
