import { availableParallelism } from 'node:os';
import { InvalidArgumentError, Option, type Command } from 'commander';
import { messageOf } from '../../common/errors.ts';
import { printable } from '../../common/text/printable.ts';
import type { DownloadFlags } from './download-files.ts';
import type { LocationFlags, Session } from './session.ts';

const ACTIONS = {
  'dry-run': 'print the plan, and change nothing',
  'list-nodes': 'print the clusters and nodes that have backups in the location',
  'list-snapshots': "print the node's snapshot tags, newest first",
  'dump-manifest': 'print the manifest as JSON',
  'dump-tokens': "print the node's tokens, separated by commas",
};

/** The commands that work without a server or a running agent. */
export function addStorageCommands(program: Command): void {
  locationCommand(program, 'check-location')
    .description('Check that this node can write, list, read and delete in a location')
    .action((_flags, command: Command) =>
      runInSession(command, async (session) =>
        (await import('./check-location.ts')).checkLocation(session),
      ),
    );

  program
    .command('keygen')
    .description('Make a key for encrypted backups: an age identity')
    .option('-o, --output <file>', 'a new file for it (default: standard output)')
    .action(({ output }: { output?: string }) =>
      reportingFailure(async () => (await import('./keygen.ts')).keygen(output)),
    );

  const download = locationCommand(program, 'download-files')
    .description("Download one node's files of a backup, checked against their checksums")
    .option('-T, --snapshot-tag <tag>', 'the backup; see --list-snapshots')
    .option('-n, --node <host-id>', 'whose files (default: this node); see --list-nodes')
    .option('-d, --data-dir <directory>', 'where to put them', '.')
    .option('-K, --keyspace <globs>', 'keyspaces and tables, such as shop,!shop.carts', addGlobs)
    .addOption(
      new Option(
        '--mode <mode>',
        "upload: into each table's upload directory; sstableloader: into <keyspace>/<table> (default: into <keyspace>/<table>-<id>)",
      ).choices(['upload', 'sstableloader']),
    )
    .option('--clear-tables', 'first delete the SSTables in the directories to fill')
    .option('-p, --parallel <count>', 'files at once', wholeNumber(1), 2 * availableParallelism())
    .option('--rate-limit <MiB/s>', '0 is no limit', wholeNumber(0), 0)
    .action((flags: DownloadFlags, command: Command) =>
      runInSession(command, async (session) =>
        (await import('./download-files.ts')).downloadFiles(session, flags),
      ),
    );
  const actions = Object.entries(ACTIONS).map(([name, help]) => new Option(`--${name}`, help));
  for (const action of actions) {
    const others = actions.filter((other) => other !== action);
    download.addOption(action.conflicts(others.map((other) => other.attributeName())));
  }
}

function locationCommand(program: Command, name: string): Command {
  return program
    .command(name)
    .configureHelp({ showGlobalOptions: true })
    .requiredOption(
      '-L, --location <location>',
      '<provider>:<bucket>[/prefix], such as s3:my-backups',
    )
    .option('--debug', 'log each step and retry');
}

async function runInSession(
  command: Command,
  work: (session: Session) => Promise<void>,
): Promise<void> {
  const stop = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM'])
    process.once(signal, () => stop.abort(new Error('interrupted')));
  await reportingFailure(async () => {
    const { openSession } = await import('./session.ts');
    await work(await openSession(command.optsWithGlobals<LocationFlags>(), stop.signal));
  });
}

async function reportingFailure(work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    process.stderr.write(printable(`FAILED: ${messageOf(error)}\n`));
    process.exitCode = 1;
  }
}

function addGlobs(text: string, earlier: string[] = []): string[] {
  // A comma inside braces belongs to its pattern.
  return [...earlier, ...text.split(/,(?![^{]*\})/)];
}

function wholeNumber(least: number): (text: string) => number {
  return (text) => {
    if (/^\d{1,9}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`Use a whole number of at least ${least}.`);
  };
}
