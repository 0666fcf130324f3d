// The benchmarks. docs/performance.md describes each case and the options.
import { mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, cpus, tmpdir, totalmem } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { Argument, Command, InvalidArgumentError } from 'commander';
import { GiB } from '../../common/byte-size.ts';
import { messageOf } from '../../common/errors.ts';
import { killAllPrograms } from '../../sandbox/child-program.ts';
import { catalogue } from './cases/catalogue.ts';
import { download, otherStores } from './cases/download.ts';
import { fleet } from './cases/fleet.ts';
import { frequentBackups } from './cases/frequent-backups.ts';
import { health } from './cases/health.ts';
import { idleBackup, smallBackup } from './cases/idle-backup.ts';
import { repairPacking } from './cases/repair-packing.ts';
import { repairPlan } from './cases/repair-plan.ts';
import { restoreLess } from './cases/restore-less.ts';
import { restore } from './cases/restore.ts';
import { samples, sampleTurns } from './cases/samples.ts';
import { sctoolStart } from './cases/sctool-start.ts';
import { memory, nodeUpload, upload } from './cases/upload.ts';
import type { Case } from './support/figures.ts';
import { jsonLineOf, tablesOf, type Outcomes } from './support/report.ts';
import { watchStolenTime } from './support/usage.ts';

// A run that is cut short loses the last ones, so the headline figures come first.
const CASES: Record<string, Case> = {
  upload,
  'node-upload': nodeUpload,
  download,
  memory,
  restore,
  'restore-less': restoreLess,
  'repair-plan': repairPlan,
  'small-backup': smallBackup,
  'idle-backup': idleBackup,
  'frequent-backups': frequentBackups,
  fleet,
  health,
  catalogue,
  'sctool-start': sctoolStart,
  samples,
  'sample-turns': sampleTurns,
  'other-stores': otherStores,
  'repair-packing': repairPacking,
};

function positive(text: string) {
  if (Number(text) > 0) return Number(text);
  throw new InvalidArgumentError('Expected a number above 0.');
}

const command = new Command('npm run bench --')
  .addArgument(new Argument('[case...]', 'the default is all').choices(Object.keys(CASES)))
  .option('--rounds <n>', 'how often to repeat each comparison', positive, 3)
  .option('--scale <share>', 'of the full sizes, for a quick look', positive, 1)
  .option('--timeout <seconds>', 'give up a case after this long', positive, 900)
  .option('--json', 'end with one line of figures')
  .parse();
const { rounds, scale, timeout, json } = command.opts();

const outcomes: Outcomes = [];

function printSummary() {
  const machine = `${availableParallelism()} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / GiB)} GiB`;
  console.log(`\n${machine}, Node ${process.versions.node}; rounds: ${rounds}`);
  if (scale !== 1)
    console.log(
      `Data, tasks and nodes are ${scale} of those named, except for repairs. No target applies.`,
    );
  console.log(`\n${tablesOf(outcomes, scale === 1)}`);
  if (json) console.log(`\n${jsonLineOf(outcomes)}`);
}

function reportFailure(what: string, error: unknown) {
  console.error(`${what} failed: ${messageOf(error)}`);
  process.exitCode = 1;
}

// Every file of the run, the sandbox's too, is under this directory.
const scratch = mkdtempSync(join(tmpdir(), 'drydock-bench-'));
process.env.TMPDIR = scratch;
process.on('exit', () => {
  printSummary();
  killAllPrograms();
  rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
// What a failed case leaves in flight must not end the others.
process.on('uncaughtException', (error) => reportFailure('work in the background', error));

async function run(name: string) {
  const directory = mkdtempSync(join(scratch, `${name}-`));
  const cleanUps: (() => unknown)[] = [() => rmSync(directory, { recursive: true })];
  const startedAt = performance.now();
  const stolenShare = watchStolenTime();
  try {
    const outcome = await Promise.race([
      CASES[name]!({ rounds, scale, directory, defer: (step) => cleanUps.unshift(step) }),
      delay(timeout * 1000).then(() => {
        throw new Error(`it did not end in ${timeout} s`);
      }),
    ]);
    outcomes.push([name, outcome]);
    console.error(`\n${tablesOf([[name, outcome]], scale === 1)}`);
  } catch (error) {
    reportFailure(name, error);
  }
  for (const cleanUp of cleanUps.splice(0)) {
    await Promise.resolve()
      .then(cleanUp)
      .catch((error) => reportFailure(`cleaning up after ${name}`, error));
  }
  const seconds = Math.round((performance.now() - startedAt) / 1000);
  console.error(
    `${name} took ${seconds} s, ${Math.round(100 * stolenShare())}% of it stolen by the machine's host`,
  );
}

for (const name of command.args.length > 0 ? command.args : Object.keys(CASES)) await run(name);
process.exit();
