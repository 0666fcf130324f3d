import { invalid } from '../../common/errors.ts';
import { connect } from '../api/connection.ts';
import { ManagerApi } from '../api/manager-api.ts';
import { warnOfEmptySelection } from '../flags/common-flags.ts';
import { likelyMeant } from '../flags/suggest.ts';
import { print, printToStderr, repeatCluster } from '../terminal.ts';
import { type Command, visibleSubcommands } from './command.ts';
import { renderHelp } from './help.ts';
import { readFlags, requireBoth, splitWords } from './read-flags.ts';
import { flagsOf, route, type Route } from './route.ts';

/** Runs the command that the words name. */
export async function dispatch(root: Command, words: readonly string[]): Promise<void> {
  const found = route(root, words[0] === 'help' ? [...words.slice(1), '--help'] : words);
  const { command, path, rest } = found;
  // A misspelt command is the real mistake when its flags are unknown to the group.
  const [firstWord] = rest.filter((word) => !word.startsWith('-'));
  if (!command.run && firstWord !== undefined) throw await unknownCommand(found, firstWord);

  const typed = await splitWords(found);
  if (!command.run || typed.flags.some(([name]) => name === 'help')) {
    return print(renderHelp(command, path));
  }
  warnOfDeprecations(command, new Set(typed.flags.map(([name]) => name)));
  const argument = await argumentOf(found, typed.operands);
  const flags = await readFlags(flagsOf(command), typed.flags);
  requireBoth(flags, 'api-cert-file', 'api-key-file');
  const isTyped = typed.flags.some(([name]) => name === 'cluster');
  if (isTyped && typeof flags.cluster === 'string') repeatCluster(flags.cluster);
  warnOfEmptySelection(flags);
  await command.run({ api: new ManagerApi(connect(flags)), flags, argument });
}

function warnOfDeprecations(command: Command, typed: ReadonlySet<string>): void {
  if (command.deprecated) {
    printToStderr(`Command "${command.name}" is deprecated, ${command.deprecated}\n\n`);
  }
  for (const name of typed) {
    const replacement = command.flags?.[name]?.replacedBy;
    if (replacement) {
      printToStderr(`Flag --${name} has been deprecated, use ${replacement} instead\n`);
    }
  }
}

async function argumentOf(found: Route, operands: readonly string[]): Promise<string> {
  const { argument, subcommands } = found.command;
  const surplus = operands[argument ? 1 : 0];
  const name = found.path.join(' ');
  if (surplus !== undefined && subcommands) throw await unknownCommand(found, surplus);
  if (surplus !== undefined) {
    throw invalid(`unexpected argument ${JSON.stringify(surplus)}; see "${name} --help"`);
  }
  if (argument && !argument.optional && !operands[0]) {
    throw invalid(`missing argument <${argument.name}>; see "${name} --help"`);
  }
  return operands[0] ?? '';
}

async function unknownCommand({ command, path }: Route, word: string): Promise<Error> {
  const names = visibleSubcommands(command).map(({ name }) => name);
  const meant = await likelyMeant(word, names);
  const hint = meant ? `did you mean "${meant}"?` : `see "${path.join(' ')} --help"`;
  return invalid(`unknown command ${JSON.stringify(word)} for "${path.join(' ')}"; ${hint}`);
}
