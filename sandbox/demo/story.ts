import { setTimeout as delay } from 'node:timers/promises';
import { CONSISTENCY_ONE } from '../launcher/cql-client.ts';
import type { Replicas } from '../launcher/database.ts';
import { checkReplicas, describeDifference } from '../launcher/replica-check.ts';
import { SAMPLE_KEYSPACES, type SampleData } from '../launcher/sample-data.ts';
import { heading, type Sctool } from './narration.ts';

export interface Stage {
  database: Replicas;
  sample: SampleData;
  sctool: Sctool;
  location: string;
  /** No task of the cluster may have this name yet. */
  taskName: string;
}

interface BackupProgress {
  snapshot_tag: string;
  size: number;
  skipped: number;
}

// `--at` takes no backup that ended less than this before the time.
const CLOCK_MARGIN_MS = 3000;

// A retry would come after ten minutes.
const ONCE = ['-K', SAMPLE_KEYSPACES, '--num-retries', '0', '--wait'];

/** The same for every engine. It rejects if a command fails or a replica has the wrong rows. */
export async function tellStory(stage: Stage): Promise<void> {
  await createData(stage);
  await backUp(stage);
  const tag = await backUpAgain(stage);
  await destroy(stage);
  await restore(stage, tag);
  await diverge(stage);
  await repair(stage);
  const lastTag = await backUpRepaired(stage);
  const backedUpAt = Date.now();
  await destroy(stage);
  await restoreInOneStep(stage, lastTag);
  await drill(stage);
  await undoMistake(stage, backedUpAt);
}

async function createData({ sample, sctool }: Stage): Promise<void> {
  heading('Write some data');
  await sample.create();
  console.log(`Wrote ${sample.describe()}.`);
  await sctool.show('status');
}

async function backUp({ sctool, location, taskName }: Stage): Promise<void> {
  heading('Back up');
  await sctool.show('backup', '--name', taskName, '-L', location, ...ONCE);
}

async function backUpAgain(stage: Stage): Promise<string> {
  const { sample, sctool, location } = stage;
  heading('Overwrite, delete and add some rows, and back up again');
  await sample.change();
  const progress = await runBackupAgain(stage);
  const percent = Math.floor((100 * progress.skipped) / progress.size);
  console.log(
    `Reused from the first backup: ${progress.skipped} of ${progress.size} bytes (${percent}%).`,
  );
  await sctool.show('backup', 'list', '-L', location, '-K', SAMPLE_KEYSPACES);
  return progress.snapshot_tag;
}

async function destroy({ sample }: Stage): Promise<void> {
  heading('Drop the keyspaces');
  await sample.drop();
  console.log(`Dropped ${sample.tables.map(({ keyspace }) => keyspace).join(' and ')}.`);
}

async function restore(stage: Stage, tag: string): Promise<void> {
  heading('Restore the schema, then the tables');
  for (const part of ['--restore-schema', '--restore-tables']) {
    await stage.sctool.show('restore', part, '-L', stage.location, '-T', tag, ...ONCE);
  }
  await requireExactRows(stage, 'the restore');
}

async function diverge(stage: Stage): Promise<void> {
  const { database, sample } = stage;
  const node = database.nodes.at(-1);
  if (!node || !database.missWrites) return;
  heading(`Write while ${node.address} is down`);
  await database.missWrites(node, () => sample.change(CONSISTENCY_ONE));
  if (!(await showReplicas(stage)).includes(node.address)) {
    throw new Error(
      `${node.address} missed no write, so a repair would prove nothing; use more data`,
    );
  }
}

async function repair(stage: Stage): Promise<void> {
  heading('Repair');
  await stage.sctool.show('repair', ...ONCE);
  await requireExactRows(stage, 'the repair');
}

/** Its SSTables now came by streaming, and such files differ from those that a flush writes. */
async function backUpRepaired(stage: Stage): Promise<string> {
  heading('Back up the restored and repaired cluster');
  return (await runBackupAgain(stage)).snapshot_tag;
}

async function restoreInOneStep(stage: Stage, tag: string): Promise<void> {
  heading('Restore that backup, schema and tables at once');
  const parts = ['--restore-schema', '--restore-tables'];
  await stage.sctool.show('restore', ...parts, '-L', stage.location, '-T', tag, ...ONCE);
  await requireExactRows(stage, 'the second restore');
}

async function drill({ sctool, location }: Stage): Promise<void> {
  heading('Drill: restore the newest backup beside the live tables, verify it, and drop the copy');
  await sctool.show('restore', 'drill', '-L', location, ...ONCE);
}

async function undoMistake(stage: Stage, backedUpAt: number): Promise<void> {
  heading('Delete rows by mistake, and go back to the moment before');
  await delay(Math.max(backedUpAt + CLOCK_MARGIN_MS - Date.now(), 0));
  const moment = new Date().toISOString();
  const { table, deleted } = await stage.sample.deleteByMistake();
  console.log(`Deleted ${deleted} rows of ${table} just after ${moment}.`);
  const flags = [
    '-L',
    stage.location,
    '--at',
    moment,
    '-K',
    table,
    '--yes',
    '--num-retries',
    '0',
    '--wait',
  ];
  await stage.sctool.show('restore', '--restore-tables', '--truncate', ...flags);
  await requireExactRows(stage, 'the undo');
}

async function runBackupAgain({ sctool, taskName }: Stage): Promise<BackupProgress> {
  await sctool.show('start', `backup/${taskName}`, '--wait');
  const reply = await sctool.json<{ progress: BackupProgress }>('progress', `backup/${taskName}`);
  return reply.progress;
}

async function requireExactRows(stage: Stage, after: string): Promise<void> {
  const wrong = await showReplicas(stage);
  if (wrong.length > 0) throw new Error(`after ${after}, the rows differ on ${wrong.join(', ')}`);
}

/** Gives the nodes whose rows are not those that were written. */
async function showReplicas({ database, sample }: Stage): Promise<string[]> {
  console.log('\nRows on each replica, against what was written:');
  const wrong = new Set<string>();
  const width = Math.max(...sample.tables.map(({ name }) => name.length));
  for (const { name, rows } of sample.tables) {
    for (const report of await checkReplicas(database, name, rows)) {
      const difference = describeDifference(report);
      if (difference) wrong.add(report.address);
      const verdict = difference ? `DIFFERENT: ${difference}` : `all ${report.expected} match`;
      console.log(`  ${name.padEnd(width)}  ${report.address}  ${verdict}`);
    }
  }
  return [...wrong];
}
