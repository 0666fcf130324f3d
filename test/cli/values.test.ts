import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseDate } from '../../cli/flags/dates.ts';
import { readNodesMapping } from '../../cli/flags/nodes-mapping.ts';
import { parseIntensity, parsePairs, parseSize, splitList } from '../../cli/flags/values.ts';
import { DrydockError } from '../../common/errors.ts';
import { printable } from '../../common/text/printable.ts';
import { directoryWith } from './support/run-sctool.ts';

const seeded = { seed: 20260307 };
const NOW = Date.parse('2026-03-07T10:00:00Z');

describe('values of flags', () => {
  test('any items survive being written as a CSV record', () => {
    const item = fc.string({ unit: fc.constantFrom('a', ',', '"', ' ', '\n') });
    fc.assert(
      fc.property(fc.array(item, { minLength: 1 }), (items) => {
        expect(splitList(items.map((text) => `"${text.replaceAll('"', '""')}"`).join(','))).toEqual(
          items,
        );
      }),
      seeded,
    );
  });

  test('a parser gives a value or says what is wrong, whatever the text', () => {
    const pieces = fc.constantFrom(
      'now',
      '+',
      '-',
      '1',
      '99999999',
      '.',
      'd',
      'G',
      'iB',
      '=',
      ',',
      '"',
      '2026-02-30',
      'T25:00:00Z',
    );
    const parsers = [
      splitList,
      parsePairs,
      parseSize,
      parseIntensity,
      (text) => parseDate(text, NOW),
    ];
    fc.assert(
      fc.property(
        fc.string({ unit: pieces, maxLength: 5 }),
        fc.constantFrom(...parsers),
        (text, parse) => {
          let outcome;
          try {
            outcome = parse(text);
          } catch (error) {
            return error instanceof DrydockError;
          }
          return !Number.isNaN(outcome);
        },
      ),
      { ...seeded, numRuns: 3000 },
    );
  });

  test.each([
    ['now', '2026-03-07T10:00:00.000Z'],
    ['now+3d2h', '2026-03-10T12:00:00.000Z'],
    ['now-1.5h', '2026-03-07T08:30:00.000Z'],
    ['2028-02-29T00:30:00+01:00', '2028-02-28T23:30:00.000Z'],
    ['2026-03-07 02:00:00Z', '2026-03-07T02:00:00.000Z'],
    ['2026-03-07T02:00:00-0530', '2026-03-07T07:30:00.000Z'],
  ])('the date %s', (text, time) => expect(parseDate(text, NOW)).toBe(time));

  test.each([
    ['2026-03-07 14:02', '2026-03-07T13:02:00.000Z'],
    ['2026-07-07T14:02:09', '2026-07-07T12:02:09.000Z'],
    ['2026-03-07', '2026-03-06T23:00:00.000Z'],
    ['9:05', '2026-03-07T08:05:00.000Z'],
    ['yesterday 14:02', '2026-03-06T13:02:00.000Z'],
    ['2026-03-07 14:02 UTC', '2026-03-07T14:02:00.000Z'],
    ['2026-10-25 02:30+02', '2026-10-25T00:30:00.000Z'],
    ['14:02 Pacific/Kiritimati', '2026-03-08T00:02:00.000Z'],
  ])('the date %s, typed in Warsaw', (text, time) =>
    expect(parseDate(text, NOW, 'Europe/Warsaw')).toBe(time),
  );

  test.each([
    ['2026-10-25 02:30', "twice; type '2026-10-25 02:30:00+02:00' or '2026-10-25 02:30:00+01:00'"],
    ['2026-03-29 02:30', "skip that time; type '2026-03-29 02:30:00+01:00' or"],
  ])('%s falls into a clock change', (text, advice) =>
    expect(() => parseDate(text, NOW, 'Europe/Warsaw')).toThrow(advice),
  );

  test.each([
    '2026-02-30T00:00:00Z',
    '2026-03-07T25:00',
    '2026-03-07 14',
    '14:02 BST',
    '14:02+99',
    '',
    'tomorrow',
    'now+9999999d',
  ])('%s is no date', (text) => expect(() => parseDate(text, NOW)).toThrow('use a time such as'));

  test.each([
    ['512B', 512],
    ['2', 2048],
    ['1.5g', 1.5 * 2 ** 30],
    ['1GiB', 2 ** 30],
    ['off', -1],
  ])('the size %s', (text, bytes) => expect(parseSize(text)).toBe(bytes));

  test('printable text has no control characters, and JSON keeps its meaning', () => {
    const text = fc.string({
      unit: fc.integer({ min: 0, max: 0xa0 }).map((code) => String.fromCharCode(code)),
    });
    fc.assert(
      fc.property(text, (original) => {
        expect(printable(original).replace(/[\t\n]/g, '')).not.toMatch(/\p{Cc}/u);
        expect(JSON.parse(printable(JSON.stringify(original)))).toBe(original);
      }),
      seeded,
    );
  });
});

describe('a nodes-mapping file', () => {
  const [a, b] = ['43ce0000-0000-4000-8000-00000000000a', '67bf0000-0000-4000-8000-00000000000b'];
  const clean = `dc1:r1:${a}=dc2:r1:${b}\ndc1:r2:${b}=dc2:r2:${a}\n`;
  const read = (content: string | Buffer) =>
    readNodesMapping(join(directoryWith({ nodes: content }), 'nodes'));

  test.each<[string, string | Buffer]>([
    ['clean', clean],
    ['with a byte-order mark', `\uFEFF${clean}`],
    ['with CRLF', clean.replaceAll('\n', '\r\n')],
    ['in UTF-16', Buffer.from(`\uFEFF${clean.replaceAll('\n', '\r\n')}`, 'utf16le')],
    ['in big-endian UTF-16', Buffer.from(`\uFEFF${clean}`, 'utf16le').swap16()],
    ['with blank lines and comments', `\n# from=to\n${clean.replaceAll('\n', '\n \t\n')}`],
    ['with stray spaces', clean.replace(/[:=\n]/g, ' $&\t')],
    ['without its last newline', clean.trimEnd()],
  ])('reads the same %s', (_, content) => {
    expect(read(content)).toEqual([
      {
        source: { dc: 'dc1', rack: 'r1', host_id: a },
        target: { dc: 'dc2', rack: 'r1', host_id: b },
      },
      {
        source: { dc: 'dc1', rack: 'r2', host_id: b },
        target: { dc: 'dc2', rack: 'r2', host_id: a },
      },
    ]);
  });

  test('with a bad line is refused by its number, and an empty one too', () => {
    expect(() => read(`${clean}\ndc1:${a}=dc2:r1:${b}`)).toThrow(/nodes:4: expected <dc>:<rack>/);
    expect(() => read('\n')).toThrow('maps no nodes');
  });
});
