import { inContext, invalid } from '../errors.ts';
import { requireShort } from '../limits.ts';
import { parseDuration, SECOND } from './duration.ts';
import { canonicalTimeZone } from './time-zone.ts';

interface Calendar {
  /** Six fields, each `*` or a plain list of numbers, which any cron library reads alike. */
  expression: string;
  everyHour: boolean;
}

/** `timeZone` is that of a `TZ=` or `CRON_TZ=` prefix. */
export type Cron = { timeZone?: string } & ({ everyMs: number } | { calendar: Calendar });

interface Field {
  name: string;
  min: number;
  max: number;
  words?: string[];
}

const MONTHS = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ');
const WEEKDAYS = 'sun mon tue wed thu fri sat'.split(' ');

const DESCRIPTORS = new Map([
  ['@yearly', '0 0 1 1 *'],
  ['@annually', '0 0 1 1 *'],
  ['@monthly', '0 0 1 * *'],
  ['@weekly', '0 0 * * 0'],
  ['@daily', '0 0 * * *'],
  ['@midnight', '0 0 * * *'],
  ['@hourly', '0 * * * *'],
]);

const DAYS_IN_MONTH = [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

/** Reads five fields, six with seconds first, a descriptor such as `@daily`, or `@every 1h30m`. */
export function parseCron(text: string): Cron {
  requireShort('cron', text);
  try {
    const [, timeZone, spec = ''] = /^(?:(?:CRON_)?TZ=(\S*)\s+)?(.*)$/s.exec(text.trim()) ?? [];
    if (timeZone !== undefined) canonicalTimeZone(timeZone);
    if (spec.startsWith('@every ')) {
      const ms = parseDuration(spec.slice('@every '.length).trim());
      if (ms <= 0) throw invalid('the period must be above zero');
      return { timeZone, everyMs: Math.max(Math.floor(ms / SECOND), 1) * SECOND };
    }
    return { timeZone, calendar: parseCalendar(spec) };
  } catch (error) {
    throw inContext(`invalid cron ${JSON.stringify(text)}`, error);
  }
}

function parseCalendar(spec: string): Calendar {
  if (spec.startsWith('@') && !DESCRIPTORS.has(spec)) {
    throw invalid(`unknown descriptor; use ${[...DESCRIPTORS.keys()].join(', ')} or @every 1h`);
  }
  const fields = (DESCRIPTORS.get(spec) ?? spec).split(/\s+/).filter(Boolean);
  if (fields.length !== 5 && fields.length !== 6) {
    throw invalid(`expected 5 fields, or 6 with seconds first, but found ${fields.length}`);
  }
  const [second = '', minute = '', hour = '', day = '', month = '', weekday = ''] =
    fields.length === 5 ? ['0', ...fields] : fields;
  const seconds = parseField(second, { name: 'second', min: 0, max: 59 });
  const minutes = parseField(minute, { name: 'minute', min: 0, max: 59 });
  const hours = parseField(hour, { name: 'hour', min: 0, max: 23 });
  const months = parseField(month, { name: 'month', min: 1, max: 12, words: MONTHS });
  const weekdays = parseField(weekday, { name: 'day of week', min: 0, max: 6, words: WEEKDAYS });
  const longestMonth = Math.max(...months.map((number) => DAYS_IN_MONTH[number - 1] ?? 0));
  const days = parseField(day, { name: 'day of month', min: 1, max: 31 }).filter(
    (number) => number <= longestMonth,
  );
  if (days.length === 0 && isAny(weekday)) throw invalid('that month has no such day');
  // If both day fields are restricted either may match, so neither may turn into `*` by being full.
  const dayField = isAny(day) || days.length === 0 ? '*' : days;
  const expression = [seconds, minutes, hours, dayField, months, isAny(weekday) ? '*' : weekdays];
  return { expression: expression.join(' '), everyHour: hours.length === 24 };
}

function isAny(field: string): boolean {
  return /(^|,)[*?](\/1)?(,|$)/.test(field);
}

function parseField(text: string, field: Field): number[] {
  const values = new Set<number>();
  for (const item of text.split(',')) {
    const [matched, from, to, step] = /^(?:[*?]|(\w+)(?:-(\w+))?)(?:\/(\d+))?$/.exec(item) ?? [];
    if (!matched) throw invalid(`cannot read the ${field.name} ${JSON.stringify(item)}`);
    const first = from === undefined ? field.min : parseValue(from, field);
    const openEnd = from === undefined || step !== undefined ? field.max : first;
    const last = to === undefined ? openEnd : parseValue(to, field);
    if (last < first) throw invalid(`the ${field.name} range ${item} runs backwards`);
    if (Number(step) === 0) throw invalid(`the ${field.name} step in ${item} must be above zero`);
    for (let value = first; value <= last; value += Number(step ?? 1)) values.add(value);
  }
  return [...values].sort((a, b) => a - b);
}

function parseValue(text: string, { name, min, max, words = [] }: Field): number {
  const word = words.indexOf(text.toLowerCase());
  if (word >= 0) return min + word;
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw invalid(`the ${name} must be from ${min} to ${max}, not ${text}`);
}
