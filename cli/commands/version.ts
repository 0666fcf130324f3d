import { VERSION } from '../../common/version.ts';
import { jsonFlag } from '../flags/common-flags.ts';
import { defineCommand } from '../parse/command.ts';
import { print, printJson } from '../terminal.ts';

export const version = defineCommand({
  name: 'version',
  summary: 'Show the versions of sctool and the server',
  examples: ['version'],
  flags: jsonFlag,
  async run({ api, flags }) {
    if (flags.json) return printJson({ client: VERSION, server: await api.version() });
    print(`Client version: ${VERSION}\n`);
    print(`Server version: ${await api.version()}\n`);
  },
});
