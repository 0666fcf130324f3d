import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { file } from '../flags/flag-types.ts';
import { type Command, defineCommand } from '../parse/command.ts';
import { print } from '../terminal.ts';
import { renderReference } from './reference-page.ts';

export function docCommand(root: () => Command): Command {
  return defineCommand({
    name: 'doc',
    summary: 'Print the command reference as Markdown',
    hidden: true,
    flags: {
      output: file('write it to sctool.md in this directory', {
        short: 'o',
        placeholder: 'directory',
      }),
    },
    run({ flags: { output } }) {
      if (output === undefined) return print(renderReference(root()));
      mkdirSync(output, { recursive: true });
      writeFileSync(join(output, 'sctool.md'), renderReference(root()));
    },
  });
}
