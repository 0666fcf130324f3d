import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { kindOf } from '../../../common/errors.ts';
import { nextCronTime } from '../../../common/time/cron-times.ts';
import { parseCron } from '../../../common/time/cron.ts';
import { DAY, HOUR, MINUTE } from '../../../common/time/duration.ts';

function slots(spec: string, from: string, count: number, zone = '') {
  let time = Date.parse(from);
  return Array.from({ length: count }, () => {
    time = nextCronTime(parseCron(spec), time, zone);
    return new Date(time).toISOString().replace(/(:00)?\.000Z/, '');
  });
}

describe('cron', () => {
  it.each([
    ['0 23 * * sat', ['2026-03-07T23:00', '2026-03-14T23:00']],
    ['*/20 * * * * ?', ['2026-03-02T10:00:20', '2026-03-02T10:00:40']],
    ['50/5 10 * * *', ['2026-03-02T10:50', '2026-03-02T10:55', '2026-03-03T10:50']],
    ['0 0 1 JAN-dec/6 *', ['2026-07-01T00:00', '2027-01-01T00:00']],
    ['0 0 4 * FRI', ['2026-03-04T00:00', '2026-03-06T00:00']],
    ['0 0 */10 * FRI', ['2026-03-06T00:00', '2026-03-11T00:00']],
    ['0 0 1-31 * FRI', ['2026-03-03T00:00']],
    ['0 0 15 * 0-6', ['2026-03-03T00:00']],
    ['0 0 31 2 MON', ['2027-02-01T00:00']],
    ['0 0 29 2 *', ['2028-02-29T00:00', '2032-02-29T00:00']],
    ['0 0 31 * *', ['2026-03-31T00:00', '2026-05-31T00:00']],
    ['@midnight', ['2026-03-03T00:00']],
    ['@weekly', ['2026-03-08T00:00']],
    ['@every 1h30m', ['2026-03-02T11:30', '2026-03-02T13:00']],
    ['@every 10ms', ['2026-03-02T10:00:01']],
    ['CRON_TZ=Asia/Kolkata @daily', ['2026-03-02T18:30']],
  ])('%s', (spec, expected) => {
    expect(slots(spec, '2026-03-02T10:00:00.500Z', expected.length)).toEqual(expected);
  });

  it.each([
    ['', 'found 0'],
    ['* * * *', 'found 4'],
    ['0 25 * * *', 'the hour must be from 0 to 23, not 25'],
    ['0 0 * * 7', 'day of week must be from 0 to 6'],
    ['0 0 L * *', 'day of month'],
    ['0 0 * * 5#2', 'cannot read'],
    ['0 22-2 * * *', 'backwards'],
    ['*/0 * * * *', 'step'],
    ['0 0 30 2 *', 'no such day'],
    ['@sometimes', 'unknown descriptor'],
    ['@every -1h', 'above zero'],
    ['TZ=Mars/Base @daily', 'unknown time zone'],
  ])('refuses %j', (spec, reason) => expect(() => parseCron(spec)).toThrow(reason));

  it('moves a skipped time forward, also when asked just after the jump', () => {
    for (const from of ['2026-03-28T12:00Z', '2026-03-29T01:10Z']) {
      expect(slots('30 2 * * *', from, 2, 'Europe/Warsaw')).toEqual([
        '2026-03-29T01:30',
        '2026-03-30T00:30',
      ]);
    }
    expect(slots('20,40 2 * * *', '2026-10-03T00:00Z', 2, 'Australia/Lord_Howe')).toEqual([
      '2026-10-03T15:40',
      '2026-10-03T15:50',
    ]);
  });

  it('fires a repeated time once, unless it names every hour', () => {
    const zone = 'America/New_York';
    expect(slots('30 1 * * *', '2026-11-01T04:00Z', 2, zone)).toEqual([
      '2026-11-01T05:30',
      '2026-11-02T06:30',
    ]);
    expect(slots('30 1 * * *', '2026-11-01T06:10Z', 1, zone)).toEqual(['2026-11-02T06:30']);
    expect(slots('30 * * * *', '2026-11-01T05:00Z', 3, zone)).toEqual([
      '2026-11-01T05:30',
      '2026-11-01T06:30',
      '2026-11-01T07:30',
    ]);
  });

  it('gives the same slot from any time before it, around clock changes', () => {
    const changes = fc.constantFrom(
      ['Europe/Warsaw', '2026-03-29T01:00Z'],
      ['Europe/Warsaw', '2026-10-25T01:00Z'],
      ['Australia/Lord_Howe', '2026-04-04T15:00Z'],
      ['Australia/Lord_Howe', '2026-10-03T15:30Z'],
      ['America/Santiago', '2026-09-06T04:00Z'],
    );
    const list = (max: number) => fc.uniqueArray(fc.nat(max), { minLength: 1, maxLength: 3 });
    const hours = fc.oneof(fc.constant('*'), list(3));
    const property = fc.property(
      changes,
      list(59),
      hours,
      fc.nat(6 * HOUR),
      fc.nat(DAY),
      ([zone, change], minute, hour, lead, later) => {
        const cron = parseCron(`${String(minute)} ${String(hour)} * * *`);
        const from = Date.parse(change) + 90 * MINUTE - lead;
        const slot = nextCronTime(cron, from, zone);
        expect(slot).toBeGreaterThan(from);
        expect(nextCronTime(cron, from + (later % (slot - from)), zone)).toBe(slot);
        expect(nextCronTime(cron, slot - 1, zone)).toBe(slot);
      },
    );
    fc.assert(property, { seed: 1, numRuns: 200 });
  });

  it('either refuses text or finds its next time', () => {
    const field = fc.constantFrom(
      '*',
      '?',
      '0',
      '2',
      '31',
      '1-5',
      '*/7',
      '3/2',
      '2,30',
      'feb',
      'SUN',
      '-',
      '60',
    );
    const property = fc.property(fc.array(field, { minLength: 5, maxLength: 6 }), (fields) => {
      let cron;
      try {
        cron = parseCron(fields.join(' '));
      } catch (error) {
        return kindOf(error) === 'invalid';
      }
      return nextCronTime(cron, 1.8e12, '') > 1.8e12;
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });
});
