import { oneLine } from '../../common/text/printable.ts';
import { referenceTo } from '../../common/text/task-reference.ts';
import { SECOND } from '../../common/time/duration.ts';
import { connect } from '../api/connection.ts';
import { ManagerApi } from '../api/manager-api.ts';
import { globalFlags, optionalClusterFlag } from '../flags/common-flags.ts';
import type { Flag, FlagValues } from '../flags/flag.ts';
import { type Command, visibleSubcommands } from '../parse/command.ts';
import { readFlags, splitWords } from '../parse/read-flags.ts';
import { findFlag, flagsOf, route, type Route } from '../parse/route.ts';
import { FILES } from './scripts.ts';

/** A shell that waits for an absent server looks frozen. */
const PATIENCE_MS = 3 * SECOND;

const connectionFlags = { ...globalFlags, ...optionalClusterFlag };

/** What the last word could become, given the ones before it. */
export async function candidatesFor(root: Command, words: readonly string[]): Promise<string[]> {
  const word = words.at(-1) ?? '';
  const before = words.slice(0, -1).filter(Boolean);
  const line = route(root, before);
  const [attachedTo = '', flagWord] = /^(--[^=]+)=/.exec(word) ?? [];
  const [, flag] = findFlag(line.command, flagWord ?? line.rest.at(-1) ?? '') ?? [];

  if (flag && (flagWord !== undefined || !flag.implied)) {
    if (flag.completions === 'files') return [FILES];
    const withoutFlag = flagWord === undefined ? route(root, before.slice(0, -1)) : line;
    const values = await valuesFor(flag.completions, withoutFlag);
    return matching(
      word,
      values.map((value) => attachedTo + value),
    );
  }
  if (word.startsWith('-')) {
    const flags = Object.entries(flagsOf(line.command)).filter(([, each]) => !each.replacedBy);
    return matching(
      word,
      flags.map(([name]) => `--${name}`),
    );
  }
  if (line.rest.some((typed) => !typed.startsWith('-'))) return [];
  const subcommands = visibleSubcommands(line.command).map(({ name }) => name);
  return matching(word, [
    ...subcommands,
    ...(await valuesFor(line.command.argument?.completions, line)),
  ]);
}

function matching(word: string, candidates: readonly string[]): string[] {
  return candidates.filter((candidate) => candidate.startsWith(word)).map(oneLine);
}

async function valuesFor(
  source: Exclude<Flag['completions'], 'files'> | 'tasks',
  line: Route,
): Promise<readonly string[]> {
  if (typeof source !== 'string') return source ?? [];
  const typed = await splitWords(line);
  const flags = (await readFlags(connectionFlags, typed.flags)) as FlagValues<
    typeof connectionFlags
  >;
  const send = connect(flags);
  const api = new ManagerApi((request) => send({ ...request, timeoutMs: PATIENCE_MS }));
  if (source === 'clusters') return (await api.clusters()).map(({ name, id }) => name || id);
  if (!flags.cluster) return [];
  return (await api.cluster(flags.cluster).tasks({ all: true, short: true })).map(referenceTo);
}
