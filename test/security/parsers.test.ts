import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { formatLocation, parseLocation } from '../../common/backup-format/location.ts';
import { decodeManifest, encodeManifest } from '../../common/backup-format/manifest.ts';
import { DrydockError } from '../../common/errors.ts';
import { compileGlob } from '../../common/text/glob.ts';
import { parseCron } from '../../common/time/cron.ts';
import { formatDuration, parseDuration } from '../../common/time/duration.ts';
import { formatWindow, nextOpening, parseWindow } from '../../common/time/window.ts';
import { parseStatement } from '../../server/schema/cql/statement.ts';
import { splitStatements, tokenize } from '../../server/schema/cql/tokens.ts';
import { Schema } from '../../server/schema/schema.ts';

const RUNS = 1500;

/** Sound inputs with a few edits each, since random text seldom gets past a parser's first check. */
function mutationsOf(samples: string[]) {
  const piece = fc.oneof(
    fc.constantFrom('', ...new Set(samples.join('').match(/\w+|\W/g))),
    fc.string({ unit: 'binary', maxLength: 2 }),
  );
  const edits = fc.array(fc.tuple(fc.noBias(fc.nat(9999)), fc.nat(3), piece), { maxLength: 3 });
  return fc.tuple(fc.constantFrom(...samples), edits).map(([sample, changes]) =>
    changes.reduce((text, [place, removed, added]) => {
      const at = place % (text.length + 1);
      return text.slice(0, at) + added + text.slice(at + removed);
    }, sample),
  );
}

/** The parser refuses with an error of ours, or gives what passes the check. Both must happen. */
async function fuzz<Parsed>(
  samples: string[],
  parse: (text: string) => Parsed | Promise<Parsed>,
  check: (parsed: Parsed, text: string) => unknown,
) {
  const outcomes = { refused: new Set<string>(), accepted: new Set<string>() };
  const property = fc.asyncProperty(mutationsOf(samples), async (text) => {
    let parsed: Parsed;
    try {
      parsed = await parse(text);
    } catch (error) {
      if (!(error instanceof DrydockError)) throw error;
      return void outcomes.refused.add(text);
    }
    outcomes.accepted.add(text);
    await check(parsed, text);
  });
  await fc.assert(property, { seed: 1, numRuns: RUNS });
  expect(Math.min(outcomes.refused.size, outcomes.accepted.size)).toBeGreaterThan(20);
}

it('a cron expression means the same in its plain form', () =>
  fuzz(
    ['*/5 1-3,7 ? jan-jun mon', '0 0 12 29 2 *', 'TZ=Europe/Oslo @daily', '@every 1h30m'],
    parseCron,
    (cron) => {
      const plain =
        'calendar' in cron ? cron.calendar.expression : `@every ${formatDuration(cron.everyMs)}`;
      expect({ ...parseCron(plain), timeZone: cron.timeZone }).toEqual(cron);
    },
  ));

it('a window survives printing, and opens', () =>
  fuzz(
    ['23:00,06:00', '1:15,2:30', 'fri-1:45,sun-10:10', 'Sat-22:00,Monday-5:00,tue-0:01,tue-0:00'],
    (text) => parseWindow(text.split(',')),
    (window) => {
      expect(parseWindow(formatWindow(window))).toEqual(window);
      const { opens, closes } = nextOpening(window, 1e12, 'UTC');
      expect(1e12 <= opens && opens < closes).toBe(true);
    },
  ));

it('a duration survives printing, to the second', () =>
  fuzz(['1d12h', '-1.5h30m', '+50ms.5us9ns', '0'], parseDuration, (ms) => {
    expect(Math.abs(parseDuration(formatDuration(ms)) - ms)).toBeLessThan(1000);
  }));

it('a pattern matches itself once escaped, and the same text as a choice of itself', () =>
  fuzz(['shop.{a,b{c,d}}*', '[!a-c]?\\*[x-]'], compileGlob, (matches, text) => {
    expect(compileGlob(text.replace(/./gsu, '\\$&'))(text)).toBe(true);
    if (/[,}]/.test(text)) return;
    for (const name of ['xy*x', 'shop.a', text]) {
      expect(compileGlob(`{${text},${text}}`)(name)).toBe(matches(name));
    }
  }));

it('a location survives printing, and leads nowhere else', () =>
  fuzz(
    ['dc-1:s3:my.bucket/a/./b/', 'localstorage:b/team/.x', 'gcs:a.'],
    parseLocation,
    (location) => {
      expect(parseLocation(formatLocation(location))).toEqual(location);
      const path = `/${location.bucket}/${location.prefix}`;
      expect(new URL(path, 'http://store').pathname).toBe(path);
    },
  ));

it('a manifest survives writing, with exact tokens', () =>
  fuzz(
    [
      String.raw`{"cluster_name":"\"tokens\":[1]","tokens":[-9223372036854775808,9007199254740993],"index":[{"keyspace":"k","table":"t","version":"v","files":["a","b"],"size":3,"drydock":{"sizes":[1,2],"crc32":[5,6]}}]}`,
    ],
    (text) => decodeManifest(gzipSync(text)),
    async (manifest) =>
      expect(await decodeManifest(await encodeManifest(manifest))).toEqual(manifest),
  ));

const CQL = [
  `CREATE TABLE k."T;" (a int, b frozen<map<text, k.u>> static, PRIMARY KEY ((a), b)) WITH ID = 1 AND comment = 'it''s;' /* ; */; -- ;\nALTER TABLE k."T;" DROP b USING TIMESTAMP 5;`,
  `CREATE TYPE k.u (a int); CREATE FUNCTION k.f(a 'x.Y') AS $$ ; $$; CREATE INDEX i ON k.t (a)`,
];

it('splitting CQL loses nothing but the semicolons', () =>
  fuzz(CQL, splitStatements, (statements, text) => {
    const tokensOf = (cql: string) => tokenize(cql).map(({ kind, value }) => `${kind} ${value}`);
    expect(statements.flatMap(tokensOf)).toEqual(
      tokensOf(text).filter((token) => token !== 'symbol ;'),
    );
  }));

it('a saved schema is read the same from the statements that it keeps', async () => {
  const statementsOf = ({ objects }: Schema) =>
    objects.flatMap(({ statements }) => statements.map(({ cql }) => cql));
  await fuzz(
    CQL,
    (text) => Schema.parse([text]),
    (schema) =>
      expect(statementsOf(Schema.parse(statementsOf(schema)))).toEqual(statementsOf(schema)),
  );
  for (const cql of [
    `CREATE TYPE k.u (a ${'list<'.repeat(50_000)}`,
    'ALTER TABLE k.t DROP a USING TIMESTAMP x',
  ]) {
    expect(() => parseStatement(cql)).toThrow('cannot read the CQL statement');
  }
});
