import { Command, InvalidArgumentError, Option } from 'commander';
import { runDemo, type DemoOptions } from './demo/run-demo.ts';
import { runPlayground, type PlaygroundOptions } from './launcher/playground.ts';
import { ENGINES } from './launcher/start-database.ts';

const UNITS = { '': 1, k: 2 ** 10, m: 2 ** 20, g: 2 ** 30 };

function count(text: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number above zero.');
}

function size(text: string): number {
  const [, number, unit = ''] = /^(\d+(?:\.\d+)?)(?:([kmg])i?)?b?$/.exec(text.toLowerCase()) ?? [];
  const bytes = Math.ceil(Number(number) * UNITS[unit as keyof typeof UNITS]);
  if (bytes >= UNITS.k && bytes <= UNITS.g) return bytes;
  throw new InvalidArgumentError('It must be a size from 1K to 1G, such as 20M.');
}

function withClusterOptions(command: Command): Command {
  return command
    .addOption(
      new Option('--engine <name>', 'simulated ScyllaDB, or real Cassandra (needs Java and Maven)')
        .choices(ENGINES)
        .default('scylla'),
    )
    .option('--release <version>', 'such as 5.4 or 2025.1 for ScyllaDB, 4.1 or 5.0 for Cassandra')
    .option('--nodes <n>', 'nodes in all', count, 3)
    .option('--dcs <n>', 'datacenters to spread them over', count, 1)
    .addOption(
      new Option('--data-size <size>', 'sample data, before replication')
        .argParser(size)
        .default(UNITS.m, '1M'),
    )
    .option('--login', 'make CQL demand the login cassandra/cassandra')
    .option('--encrypt', 'make a key, and have the agents encrypt the backups with it');
}

const program = withClusterOptions(new Command('drydock-sandbox'))
  .description(
    'Start a throwaway cluster with sample data, its agents and a server. Ctrl-C removes it all.',
  )
  .addOption(
    new Option('--nodes-only', 'start the nodes alone, for use with other tools').conflicts(
      'encrypt',
    ),
  )
  .option('--json', 'print one line of JSON when ready')
  .enablePositionalOptions()
  .action((options: PlaygroundOptions) => runPlayground(options));

const sandboxOnly = ['engine', 'release', 'nodes', 'dcs', 'login', 'encrypt'];
withClusterOptions(program.command('demo'))
  .description('Back up, destroy, restore and repair a cluster, and compare its rows.')
  .optionsGroup('To use a cluster of your own, in which it makes and drops two keyspaces:')
  .addOption(new Option('--cluster <name>', 'its name on your server').conflicts(sandboxOnly))
  .option('--api-url <url>', 'your server, such as http://127.0.0.1:5080/api/v1')
  .option('--location <location>', 'a bucket that its agents can write to')
  .option('--cql-port <port>', 'CQL without TLS, on the addresses of the nodes', count, 9042)
  .option('--username <name>', 'for CQL')
  .option('--password <password>', 'for CQL')
  .action((options: DemoOptions) => runDemo(options));

program.hook('preSubcommand', () => {
  const early = Object.keys(program.opts()).find(
    (key) => program.getOptionValueSource(key) === 'cli',
  );
  if (early) program.error('error: options go after "demo"');
});

try {
  await program.parseAsync();
  process.exit(0);
} catch (error) {
  console.error(`Error: ${error instanceof Error ? error.message : String(error)}`);
  process.exit(1);
}
