import { invalid, messageOf } from '../../common/errors.ts';
import type { Flag, Flags } from '../flags/flag.ts';
import { likelyMeant } from '../flags/suggest.ts';
import { toCommander } from './commander-command.ts';
import { flagsOf, type Route } from './route.ts';

export interface TypedWords {
  /** Each flag's name and text, in the order typed. */
  flags: [string, string][];
  operands: string[];
}

export async function splitWords({ command, path, rest }: Route): Promise<TypedWords> {
  const known = flagsOf(command);
  const flags: TypedWords['flags'] = [];
  const commander = toCommander(command, path)
    .exitOverride()
    .configureOutput({ outputError: () => undefined });
  for (const [name, { implied = '' }] of Object.entries(known)) {
    commander.on(`option:${name}`, (text?: string) => flags.push([name, text ?? implied]));
  }

  let parsed;
  try {
    parsed = commander.parseOptions(rest);
  } catch (error) {
    throw invalid(`flag needs an argument: ${rest.at(-1)}`, error);
  }

  // Commander gives switches no value, so `--enabled=false` comes back as unknown, and so does
  // every operand after it.
  const { operands, unknown } = parsed;
  for (let word = unknown.shift(); word !== undefined; word = unknown.shift()) {
    const [, name = '', text = ''] = /^--([^=]+)=?(.*)$/s.exec(word) ?? [];
    if (word === '--') operands.push(...unknown.splice(0));
    else if (Object.hasOwn(known, name)) flags.push([name, text]);
    else if (/^-./.test(word)) throw await unknownFlag(word, name, known);
    else operands.push(word);
  }
  return { flags, operands };
}

/** Parses what was typed, fills in from the environment, and insists on the required flags. */
export async function readFlags(
  known: Flags,
  typed: TypedWords['flags'],
): Promise<Record<string, unknown>> {
  const values: Record<string, unknown> = {};
  const zone = typed.findLast(([name]) => name === 'timezone')?.[1];
  for (const [name, flag] of Object.entries(known)) {
    const texts = typed.filter(([typedName]) => typedName === name).map(([, text]) => text);
    const fromEnvironment = flag.env && process.env[flag.env];
    if (texts.length === 0 && fromEnvironment) texts.push(fromEnvironment);
    for (const text of texts) values[name] = await parseValue(name, flag, text, values[name], zone);
  }
  const missing = Object.keys(known).filter(
    (name) => known[name]?.required && isEmpty(values[name]),
  );
  if (missing.length > 0) {
    throw invalid(`required flag(s) ${missing.map((name) => `"${name}"`).join(', ')} not set`);
  }
  return values;
}

/** For flags that only make sense together, such as a name and its password. */
export function requireBoth(
  values: Readonly<Record<string, unknown>>,
  first: string,
  second: string,
): void {
  if (Boolean(values[first]) !== Boolean(values[second])) {
    throw invalid(`missing flag "${values[first] ? second : first}"`);
  }
}

// An unset shell variable leaves a flag with an empty value.
function isEmpty(value: unknown): boolean {
  return value === undefined || value === '' || (Array.isArray(value) && value.length === 0);
}

async function parseValue(
  name: string,
  flag: Flag,
  text: string,
  earlier: unknown,
  zone: string | undefined,
): Promise<unknown> {
  try {
    return await flag.parse(text, earlier, zone);
  } catch (error) {
    throw invalid(
      `invalid argument ${JSON.stringify(text)} for "--${name}" flag: ${messageOf(error)}`,
      error,
    );
  }
}

async function unknownFlag(word: string, name: string, known: Flags): Promise<Error> {
  if (name === '') return invalid(`unknown shorthand flag: '${word[1]}' in ${word}`);
  const meant = await likelyMeant(name, Object.keys(known));
  return invalid(`unknown flag: --${name}${meant ? `\nDid you mean --${meant}?` : ''}`);
}
