import { globalFlags } from '../flags/common-flags.ts';
import type { Flag } from '../flags/flag.ts';
import { type Lines, lines } from '../format/lines.ts';
import { type Command, visibleSubcommands } from '../parse/command.ts';
import { flagHelp, flagSyntax } from '../parse/commander-command.ts';
import { usageOf } from '../parse/help.ts';
import { scheduleFlags } from '../tasks/schedule-flags.ts';

/** Every command's help as one Markdown page. Flags that many commands share stand once. */
export function renderReference(root: Command): string {
  const commands = descendants(root, root.name);
  return lines(
    '<!-- Generated from the help by `sctool doc -o docs`. Edit cli/commands instead. -->',
    '<!-- prettier-ignore-start -->',
    '',
    '# sctool reference',
    '',
    'For output, exit codes, value formats and files, see [Using sctool](using-sctool.md).',
    '',
    '| Command | What it does |',
    '| --- | --- |',
    commands.map(
      ([name, { summary }]) => `| [\`${name}\`](#${name.replaceAll(' ', '-')}) | ${summary} |`,
    ),
    ['', '## Global flags', '', 'Every command takes these.'],
    flagTable(Object.entries(globalFlags)),
    ['', '## Schedule flags', '', 'Every command that creates or updates a task takes these.'],
    flagTable(Object.entries(scheduleFlags)),
    commands.map(([name, command]) => commandSection(name, command)),
    ['', '<!-- prettier-ignore-end -->'],
  );
}

function descendants(command: Command, path: string): [string, Command][] {
  return visibleSubcommands(command).flatMap((each) => {
    const name = `${path} ${each.name}`;
    const below = descendants(each, name);
    return each.run ? [[name, each], ...below] : below;
  });
}

function commandSection(name: string, command: Command): Lines {
  const shared: readonly Flag[] = Object.values(scheduleFlags);
  const flags = Object.entries(command.flags ?? {});
  const own = flags.filter(([, flag]) => !shared.includes(flag));
  return [
    ['', `## ${name}`, '', `\`${name} ${usageOf(command)}\``],
    ['', escape([`${command.summary}.`, ...(command.description ?? [])].join(' '))],
    flagTable(own),
    own.length < flags.length && ['', 'It also takes the [schedule flags](#schedule-flags).'],
    command.examples && ['', '```sh', command.examples.map((line) => `sctool ${line}`), '```'],
  ];
}

function flagTable(flags: readonly [string, Flag][]): Lines {
  const rows = flags
    .filter(([, flag]) => !flag.replacedBy)
    .map(([name, flag]) => {
      return `| \`${flagSyntax(name, flag).replaceAll('|', '\\|')}\` | ${escape(flagHelp(flag))} |`;
    });
  return rows.length > 0 && ['', '| Flag | Meaning |', '| --- | --- |', rows];
}

function escape(text: string): string {
  return text.replace(/[*<|~]/g, '\\$&');
}
