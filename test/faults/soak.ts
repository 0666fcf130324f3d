// Plays random histories until the time or the count is reached. See docs/reliability.md.
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { parseDuration } from '../../common/duration.ts';
import { Soak } from './soak-record.ts';
import { soakScylla } from './soak-scylla.ts';

const { values } = parseArgs({
  options: {
    for: { type: 'string' },
    histories: { type: 'string' },
    seed: { type: 'string', default: String(randomInt(2 ** 30)) },
    parallel: { type: 'string', default: '1' },
    release: { type: 'string' },
    plan: { type: 'string' },
  },
});

function wholeNumber(flag: string, text: string) {
  if (/^\d+$/.test(text)) return Number(text);
  throw new Error(`--${flag} takes a whole number, not "${text}"`);
}

const count = values.histories ? wholeNumber('histories', values.histories) : Infinity;
const duration = values.for ?? (values.histories ? undefined : '10m');
const soak = new Soak({
  firstSeed: wholeNumber('seed', values.seed),
  count: values.plan ? 1 : count,
  deadline: duration ? Date.now() + parseDuration(duration) : Infinity,
});
const parallel = wholeNumber('parallel', values.parallel);

await soakScylla(soak, { ...values, parallel });
if (!soak.report()) process.exitCode = 1;
