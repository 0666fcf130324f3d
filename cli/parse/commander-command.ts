import { Command as Commander, Option } from 'commander';
import type { Flag } from '../flags/flag.ts';
import type { Command } from './command.ts';
import { flagsOf } from './route.ts';

/** Only the command being run is handed to commander, which keeps start-up short. */
export function toCommander(command: Command, path: readonly string[]): Commander {
  const commander = new Commander(path.join(' ')).helpOption(false).helpCommand(false);
  for (const [name, flag] of Object.entries(flagsOf(command))) {
    const option = new Option(flagSyntax(name, flag), flagHelp(flag));
    // `--no-continue` is a flag of its own here, not the negation of `--continue`.
    option.negate = false;
    // An optional value never comes from the next word.
    option.optional = false;
    commander.addOption(option.hideHelp(flag.replacedBy !== undefined));
  }
  return commander;
}

export function flagSyntax(name: string, { short, placeholder, implied }: Flag): string {
  const value = placeholder && (implied ? ` [${placeholder}]` : ` <${placeholder}>`);
  return `${short ? `-${short}, ` : ''}--${name}${value ?? ''}`;
}

export function flagHelp({ help, required, env }: Flag): string {
  const notes = [required && 'required', env && `or set ${env}`].filter(Boolean);
  return notes.length > 0 ? `${help} (${notes.join('; ')})` : help;
}
