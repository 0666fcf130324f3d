import { lines } from '../format/lines.ts';
import { widthOf } from '../terminal.ts';
import { type Command, visibleSubcommands } from './command.ts';
import { toCommander } from './commander-command.ts';

const WIDEST_HELP = 100;

export function renderHelp(command: Command, path: readonly string[]): string {
  const commander = toCommander(command, path)
    .usage(usageOf(command))
    .description([`${command.summary}.`, ...(command.description ?? [])].join('\n\n'))
    .configureHelp({ helpWidth: Math.min(widthOf(process.stdout), WIDEST_HELP) });
  for (const { name, summary } of visibleSubcommands(command)) {
    commander.command(name).summary(summary);
  }
  const examples = command.examples?.map((example) => `  sctool ${example}`);
  return commander.helpInformation() + lines(examples && ['', 'Examples:', examples]);
}

export function usageOf(command: Command): string {
  const { argument } = command;
  if (!command.run) return '<command> [flags]';
  if (!argument) return '[flags]';
  return `${argument.optional ? `[${argument.name}]` : `<${argument.name}>`} [flags]`;
}
