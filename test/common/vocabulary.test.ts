import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { parseSSTableName } from '../../agent/sstable/file-name.ts';
import {
  formatLocation,
  locationForDc,
  parseLocation,
  PROVIDERS,
} from '../../common/backup-format/location.ts';
import {
  isSnapshotTag,
  snapshotTagAt,
  snapshotTagTime,
} from '../../common/backup-format/snapshot-tag.ts';
import { formatBytes } from '../../common/byte-size.ts';
import { readTextFile } from '../../common/config/text-file.ts';
import { kindOf } from '../../common/errors.ts';
import { normalizeAddress, parseHostPort } from '../../common/network/address.ts';
import { compileGlob, globFilter } from '../../common/text/glob.ts';
import { formatDuration, parseDuration } from '../../common/time/duration.ts';
import { limitForDc, parseDcLimit } from '../../server/tasks/dc-limit.ts';

const seeded = { seed: 20_261_220, numRuns: 500 };
const textOf = (alphabet: string) =>
  fc.string({ unit: fc.constantFrom(...alphabet.split('')), maxLength: 12 });

test.each([
  ['duration', parseDuration, '0123456789.-+dhmsn '],
  ['glob', compileGlob, 'ab*?[]{},!-\\'],
  ['location', parseLocation, 's3:./a-B '],
  ['limit', parseDcLimit, 'dc1:-0. '],
  ['address', parseHostPort, '[]:.1a'],
])("any text is a %s, or is refused as the user's mistake", (_name, parse, alphabet) => {
  fc.assert(
    fc.property(fc.oneof(textOf(alphabet), fc.string({ unit: 'binary' })), (text) => {
      try {
        parse(text);
      } catch (error) {
        expect(kindOf(error)).toBe('invalid');
      }
    }),
    seeded,
  );
});

describe('durations', () => {
  test.each([
    ['0', 0],
    ['1d12h', 129_600_000],
    ['-1.5h', -5_400_000],
    ['10m0s', 600_000],
    ['50ms', 50],
  ])('%s', (text, ms) => {
    expect(parseDuration(text)).toBe(ms);
  });

  test.each(['', '7', 'd', '1h 2m', '1w', '--1s', '9'.repeat(30) + 'd'])(
    '%j is refused',
    (text) => {
      expect(() => parseDuration(text)).toThrow('invalid duration');
    },
  );

  test('whole seconds survive printing', () => {
    fc.assert(
      fc.property(
        fc.integer(),
        (seconds) => parseDuration(formatDuration(seconds * 1000)) === seconds * 1000,
      ),
      seeded,
    );
  });
});

describe('globs', () => {
  test.each([
    ['dc[1-3]', 'dc2', true],
    ['dc[!1]', 'dc1', false],
    ['{eu,us}-*', 'us-east', true],
    ['{a,b{c,d}}', 'bd', true],
    ['a\\*', 'ab', false],
    ['a?', 'a', false],
    ['DC1', 'dc1', false],
    ['*a'.repeat(100) + 'b', 'a'.repeat(200), false],
  ])('%s against %s', (pattern, text, matches) => {
    expect(compileGlob(pattern)(text)).toBe(matches);
  });

  test('wildcards agree with regular expressions', () => {
    fc.assert(
      fc.property(textOf('ab*?'), textOf('ab'), (pattern, text) => {
        const expression = new RegExp(`^${pattern.replaceAll('*', '.*').replaceAll('?', '.')}$`);
        return compileGlob(pattern)(text) === expression.test(text);
      }),
      seeded,
    );
  });

  test('the last matching pattern decides, and exclusions alone select nothing', () => {
    const dcs = ['dc1', 'dc2', 'other'];
    expect(dcs.filter(globFilter(['*', ' !dc*', 'dc2']))).toEqual(['dc2', 'other']);
    expect(dcs.filter(globFilter(['!dc1']))).toEqual([]);
    expect(dcs.filter(globFilter([]))).toEqual(dcs);
  });
});

describe('locations', () => {
  test('survive printing', () => {
    const word = fc.stringMatching(/^[a-z0-9][a-z0-9.-]{0,8}$/);
    const location = fc.record(
      {
        dc: word,
        provider: fc.constantFrom(...PROVIDERS),
        bucket: word,
        prefix: fc.array(word, { maxLength: 3 }).map((parts) => parts.join('/')),
      },
      { requiredKeys: ['provider', 'bucket', 'prefix'] },
    );
    fc.assert(
      fc.property(location, (value) => {
        expect(parseLocation(formatLocation(value))).toEqual(value);
      }),
      seeded,
    );
  });

  test.each(['bucket', 'ftp:b', 's3:Big', 's3://b', 'localstorage:..', 's3:b/../x'])(
    '%s is refused',
    (text) => {
      expect(() => parseLocation(text)).toThrow('invalid location');
    },
  );

  test("a datacenter's own entry comes before the general one", () => {
    const locations = ['dc2:s3:two', 's3:all'].map(parseLocation);
    expect(['dc1', 'dc2'].map((dc) => locationForDc(locations, dc).bucket)).toEqual(['all', 'two']);
    expect(limitForDc(['dc1:2', '5'].map(parseDcLimit), 'dc1').limit).toBe(2);
  });
});

test('snapshot tags hold their time and sort by it', () => {
  const seconds = fc.integer({ min: 0, max: 4_000_000_000 });
  fc.assert(
    fc.property(seconds, seconds, (a, b) => {
      expect(snapshotTagTime(snapshotTagAt(a * 1000))).toBe(a * 1000);
      expect(snapshotTagAt(a * 1000) < snapshotTagAt(b * 1000)).toBe(a < b);
    }),
    seeded,
  );
  expect(isSnapshotTag('sm_20260230000000UTC')).toBe(false);
});

test('SSTable names give their parts, and other files are not SSTables', () => {
  expect(parseSSTableName('da-3h6i_0iyk_368nk21x3ezm6r0wv4-bti-Data.db')).toMatchObject({
    version: 'da',
    hasUuidGeneration: true,
    component: 'Data.db',
  });
  expect(parseSSTableName('ks-t-ka-7-Digest.sha1')).toMatchObject({
    base: 'ks-t-ka-7',
    generation: '7',
  });
  const others = [
    'manifest.json',
    'me-1-big-TOC.txt.tmp',
    'nb-1-big-SAI+aa+i+Meta.db',
    '../me-1-big-Data.db',
  ];
  expect(others.filter(parseSSTableName)).toEqual([]);
});

test('an IPv6 address has one spelling', () => {
  expect(['2001:0DB8:0:0:0:0:0:1', '[2001:db8::1]'].map(normalizeAddress)).toEqual([
    '2001:db8::1',
    '2001:db8::1',
  ]);
});

test('sizes have three decimals unless whole', () => {
  expect([0, 512, 2048, 1.5 * 2 ** 30].map(formatBytes)).toEqual([
    '0B',
    '512B',
    '2KiB',
    '1.500GiB',
  ]);
});

describe('text files', () => {
  const directory = mkdtempSync(join(tmpdir(), 'drydock-text-'));
  afterAll(() => rmSync(directory, { recursive: true }));
  const read = (bytes: Buffer) => {
    writeFileSync(join(directory, 'file'), bytes);
    return readTextFile(join(directory, 'file'));
  };
  const text = 'a: é\nb: 2\n';

  test.each([
    ['a byte-order mark', Buffer.from(`\uFEFF${text}`)],
    ['CRLF', Buffer.from(text.replaceAll('\n', '\r\n'))],
    ['UTF-16', Buffer.from(`\uFEFF${text}`, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(`\uFEFF${text}`, 'utf16le').swap16()],
    ['UTF-16 without a mark', Buffer.from(text, 'utf16le')],
  ])('read the same with %s', (_name, bytes) => {
    expect(read(bytes)).toBe(text);
  });

  test('a legacy code page is refused with its line, not guessed', () => {
    expect(() => read(Buffer.from('a: 1\nb: é\n', 'latin1'))).toThrow(
      /file:2: .*save the file as UTF-8/,
    );
  });
});
