import { globalFlags } from '../flags/common-flags.ts';
import type { Flag, Flags } from '../flags/flag.ts';
import type { Command } from './command.ts';

export interface Route {
  command: Command;
  /** The words that name the command, from `sctool` on. */
  path: string[];
  /** The other words, with each flag that has a value spelt `--name=value`. */
  rest: string[];
}

/** Finds the command that the words name. Flags may stand before, between and after its words. */
export function route(root: Command, words: readonly string[]): Route {
  let command = root;
  const path = [root.name];
  const rest: string[] = [];
  const queue = [...words];
  let sawArgument = false;
  for (let word = queue.shift(); word !== undefined; word = queue.shift()) {
    const subcommand: Command | undefined = command.subcommands?.find(({ name }) => name === word);
    if (word === '--') {
      rest.push(word, ...queue.splice(0));
    } else if (word.startsWith('-')) {
      rest.push(joinValue(command, word, queue));
    } else if (subcommand && !sawArgument) {
      command = subcommand;
      path.push(word);
    } else {
      sawArgument = true;
      rest.push(word);
    }
  }
  return { command, path, rest };
}

export function flagsOf(command: Command): Flags {
  return { ...command.flags, ...globalFlags };
}

/** The flag that `--name` or `-n` stands for in this command or one below it. */
export function findFlag(command: Command, word: string): [string, Flag] | undefined {
  const own = Object.entries(flagsOf(command)).find(
    ([name, { short }]) => word === `--${name}` || (short !== undefined && word === `-${short}`),
  );
  return own ?? command.subcommands?.map((each) => findFlag(each, word)).find(Boolean);
}

// Takes the flag's value off the queue, so that a cluster named `list` is not read as a command.
function joinValue(command: Command, word: string, queue: string[]): string {
  const [, short = '', attached] = /^(-[^-])=(.*)$/s.exec(word) ?? [];
  const [name, flag] = findFlag(command, attached === undefined ? word : short) ?? [];
  if (!flag) return word;
  if (attached !== undefined) return `--${name}=${attached}`;
  const [next] = queue;
  const takesNext = next !== undefined && (!flag.implied || flag.takesNext?.test(next));
  return takesNext ? `--${name}=${queue.shift()}` : word;
}
