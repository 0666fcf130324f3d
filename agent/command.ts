import { Command } from 'commander';
import { loadConfigFiles } from '../common/config/config-file.ts';
import { configFileOption, runDaemon } from '../common/service/daemon.ts';
import { limitYoungGeneration } from '../common/service/heap.ts';
import { VERSION } from '../common/version.ts';
import { addStorageCommands } from './commands/storage-commands.ts';
import { agentConfig, DEFAULT_CONFIG_FILE } from './config.ts';

const program = new Command('scylla-manager-agent')
  .description('The Drydock agent. Run one on each database node.')
  .version(VERSION, '--version')
  .addOption(configFileOption(DEFAULT_CONFIG_FILE))
  .action(({ configFile }: { configFile: string[] }) =>
    runDaemon(async () => {
      limitYoungGeneration();
      const { startAgent } = await import('./main.ts');
      return startAgent(loadConfigFiles(configFile, agentConfig).config);
    }),
  );
addStorageCommands(program);

await program.parseAsync();
