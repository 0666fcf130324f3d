import { jsonFlag, optionalClusterFlag } from '../flags/common-flags.ts';
import { defineCommand } from '../parse/command.ts';
import { renderReport } from '../render/report.ts';
import { print, printJson } from '../terminal.ts';

// Apart from 1, so that a script can tell a bad report from none.
const NEEDS_ATTENTION = 2;

export const report = defineCommand({
  name: 'report',
  summary: 'Say whether each cluster is protected',
  description: [
    'Shows the last complete backup against its schedule, the last content check, tables that no backup covers, repair deadlines, outstanding changes, nodes down and failed tasks.',
    'Exits 2 if something needs attention, and 1 if there is no report.',
  ],
  examples: ['report', 'report -c prod --json'],
  flags: { ...optionalClusterFlag, ...jsonFlag },
  async run({ api, flags }) {
    const reply = await api.report(flags.cluster);
    if (flags.json) printJson(reply);
    else print(renderReport(reply));
    if (reply.needs_attention) process.exitCode = NEEDS_ATTENTION;
  },
});
