import { jsonFlag } from '../flags/common-flags.ts';
import { date, integer, text } from '../flags/flag-types.ts';
import { defineCommand } from '../parse/command.ts';
import { renderAudit } from '../render/audit.ts';
import { print, printJson } from '../terminal.ts';

export const audit = defineCommand({
  name: 'audit',
  summary: 'Show who changed what, newest first',
  description: [
    'It takes the role admin. With --json, each entry also has the body of its request, without secrets.',
  ],
  examples: ['audit', 'audit --since now-1d --user deploy --json'],
  flags: {
    since: date('only from this time on'),
    until: date('only up to this time'),
    user: text('name', 'only what this token or certificate did'),
    limit: integer('at most this many entries (default: 100)'),
    ...jsonFlag,
  },
  async run({ api, flags: { since, until, user, limit, json } }) {
    const entries = await api.audit({ since, until, user, limit });
    if (json) printJson(entries);
    else print(renderAudit(entries));
  },
});
