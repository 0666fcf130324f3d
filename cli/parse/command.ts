import type { ManagerApi } from '../api/manager-api.ts';
import type { Flags, FlagValues } from '../flags/flag.ts';

export interface Invocation<Values> {
  api: ManagerApi;
  flags: Values;
  /** The command's one positional argument; empty if it was left out. */
  argument: string;
}

/** A command as data, from which its parser, help, completion and reference page all come. */
export interface Command<Values = Record<string, unknown>> {
  name: string;
  summary: string;
  /** Paragraphs that follow the summary in the help. */
  description?: readonly string[];
  /** Command lines, each without the leading `sctool`. */
  examples?: readonly string[];
  argument?: { name: string; optional?: boolean; completions?: 'tasks' | readonly string[] };
  flags?: Flags;
  subcommands?: readonly Command[];
  hidden?: boolean;
  /** Hides the command from the help, and completes the warning printed on each use. */
  deprecated?: string;
  /** A command without it is a group, and prints its help. */
  run?(invocation: Invocation<Values>): Promise<void> | void;
}

/** Types `run` by the command's flags. */
export function defineCommand<Described extends Flags>(
  command: Command<FlagValues<Described>> & { flags: Described },
): Command {
  return command as Command;
}

export function visibleSubcommands(command: Command): Command[] {
  return (command.subcommands ?? []).filter((each) => !each.hidden && !each.deprecated);
}
