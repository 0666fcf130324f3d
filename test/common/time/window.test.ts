import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { MINUTE } from '../../../common/time/duration.ts';
import { formatWindow, nextOpening, parseWindow } from '../../../common/time/window.ts';

function opening(markers: string, from: string, zone = '') {
  const { opens, closes } = nextOpening(parseWindow(markers.split(',')), Date.parse(from), zone);
  return [opens, closes].map((time) =>
    time === Infinity ? 'never' : new Date(time).toISOString().slice(5, 16),
  );
}

describe('a window', () => {
  it('has one spelling', () => {
    expect(formatWindow(parseWindow(['saturday-22:00', 'MON-05:00', '06:05', ' 0:00']))).toEqual([
      'Sat-22:00',
      'Mon-5:00',
      '6:05',
      '0:00',
    ]);
  });

  it.each([
    ['23:00', 'must be even'],
    ['24:00,6:00', 'invalid point "24:00"'],
    ['Mo-1:00,Tue-1:00', 'invalid point'],
    ['Mon-1:00,2:00', 'both ends'],
    ['01:00,1:00', 'must differ'],
  ])('refuses %s', (markers, reason) =>
    expect(() => parseWindow(markers.split(','))).toThrow(reason),
  );

  it.each([
    ['23:00,6:00', ['03-02T23:00', '03-03T06:00']],
    ['9:00,10:00', ['03-03T09:00', '03-03T10:00']],
    ['Sat-22:00,Mon-11:00', ['03-02T10:00', '03-02T11:00']],
    ['Mon-12:00,Mon-9:00', ['03-02T12:00', '03-09T09:00']],
    ['9:00,12:00,12:00,13:00,Mon-12:30,Tue-1:00', ['03-02T10:00', '03-03T01:00']],
    ['0:00,12:00,12:00,0:00', ['03-02T10:00', 'never']],
  ])('%s, on Monday at ten', (markers, expected) => {
    expect(opening(markers, '2026-03-02T10:00Z')).toEqual(expected);
  });

  it('follows the clocks of its zone through a change', () => {
    const from = '2026-03-28T12:00Z';
    expect(opening('23:00,6:00', from, 'Europe/Warsaw')).toEqual(['03-28T22:00', '03-29T04:00']);
    expect(opening('Sun-2:30,Sun-3:00', from, 'Europe/Warsaw')).toEqual([
      '04-05T00:30',
      '04-05T01:00',
    ]);
  });

  it('agrees with a minute-by-minute reading of its pairs', () => {
    const WEEK = 7 * 24 * 60;
    const sunday = Date.parse('2026-03-01T00:00Z');
    const marker = (minute: number) => {
      const text = new Date(sunday + minute * MINUTE).toUTCString();
      return `${text.slice(0, 3)}-${text.slice(17, 22)}`;
    };
    const pair = fc.uniqueArray(fc.nat(WEEK - 1), { minLength: 2, maxLength: 2 });
    const property = fc.property(
      fc.array(pair, { minLength: 1, maxLength: 3 }),
      fc.nat(WEEK),
      (pairs, from) => {
        const isOpen = (at: number) =>
          pairs.some(
            ([start = 0, end = 0]) => (at - start + WEEK) % WEEK < (end - start + WEEK) % WEEK,
          );
        let opens = from;
        while (!isOpen(opens)) opens++;
        let closes = opens;
        while (isOpen(closes) && closes <= opens + WEEK) closes++;
        expect(
          nextOpening(parseWindow(pairs.flat().map(marker)), sunday + from * MINUTE, ''),
        ).toEqual({
          opens: sunday + opens * MINUTE,
          closes: isOpen(closes) ? Infinity : sunday + closes * MINUTE,
        });
      },
    );
    fc.assert(property, { seed: 1 });
  });
});
