// Plays random histories until the time or the count is reached. See docs/reliability.md.
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { parseDuration } from '../../common/time/duration.ts';
import { soakCassandra } from '../histories/soak-cassandra.ts';
import { Soak } from './soak-record.ts';
import { soakScylla } from './soak-scylla.ts';

const { values } = parseArgs({
  options: {
    engine: { type: 'string', default: 'scylla' },
    for: { type: 'string' },
    histories: { type: 'string' },
    seed: { type: 'string', default: String(randomInt(2 ** 30)) },
    parallel: { type: 'string', default: '1' },
    release: { type: 'string' },
    plan: { type: 'string' },
    format: { type: 'string' },
    truncate: { type: 'boolean' },
    encrypt: { type: 'boolean' },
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

if (values.engine === 'scylla') await soakScylla(soak, { ...values, parallel });
else if (values.engine === 'cassandra') await soakCassandra(soak, { ...values, parallel });
else throw new Error(`--engine takes scylla or cassandra, not "${values.engine}"`);
if (!soak.report()) process.exitCode = 1;
