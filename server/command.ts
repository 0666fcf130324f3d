import { Command, Option } from 'commander';
import { messageOf } from '../common/errors.ts';
import { configFileOption, runDaemon, type Daemon } from '../common/service/daemon.ts';
import { VERSION } from '../common/version.ts';
import type { ServerConfig } from './config.ts';
import type { MoveOptions } from './move-state.ts';

async function readConfig(): Promise<{ config: ServerConfig; files: string[] }> {
  const [{ loadConfigFiles }, { serverConfig }] = await Promise.all([
    import('../common/config/config-file.ts'),
    import('./config.ts'),
  ]);
  return loadConfigFiles(program.opts<{ configFile: string[] }>().configFile, serverConfig);
}

async function start(): Promise<Daemon> {
  const [{ config, files }, { startServer }, { createLogger }] = await Promise.all([
    readConfig(),
    import('./main.ts'),
    import('../common/service/logger.ts'),
  ]);
  const log = createLogger(config.logger);
  const server = await startServer(config, { log });
  // Missing files are skipped, so a mistyped path would give other state and an open API unnoticed.
  if (files.length > 0) log.info({ files }, 'config read');
  else log.warn({ tried: program.opts().configFile }, 'found no config file; using the defaults');
  return server;
}

const program: Command = new Command('scylla-manager')
  .description('The Drydock server. It schedules and runs backups, restores and repairs.')
  .version(VERSION, '--version')
  .addOption(configFileOption('/etc/scylla-manager/scylla-manager.yaml'))
  .configureHelp({ showGlobalOptions: true })
  .action(() => runDaemon(start));

program
  .command('move-state')
  .description(
    'Move the state between the file under data_dir and the keyspace that the "database" keys name. Stop every server first.',
  )
  .addOption(
    new Option('--to <place>', 'where it goes').choices(['database', 'file']).makeOptionMandatory(),
  )
  .option('--reclaim', 'copy nothing, and go back to what an earlier move left in that place')
  .action(async (options: MoveOptions) => {
    const { moveState } = await import('./move-state.ts');
    try {
      console.log(await moveState((await readConfig()).config, options));
    } catch (error) {
      program.error(`Error: ${messageOf(error)}`);
    }
  });

program
  .command('check-for-updates', { hidden: true })
  .allowUnknownOption()
  .allowExcessArguments()
  .action(() => console.log(`Drydock ${VERSION} does not check for updates.`));

await program.parseAsync();
