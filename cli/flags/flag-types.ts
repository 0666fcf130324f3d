import { invalid } from '../../common/errors.ts';
import { normalizeUuid } from '../../common/text/uuid.ts';
import { formatDuration, parseDuration } from '../../common/time/duration.ts';
import { parseDate } from './dates.ts';
import type { Flag } from './flag.ts';
import { parseBoolean, parseInteger, parsePairs, splitList } from './values.ts';

type Details = Partial<Omit<Flag, 'help' | 'parse'>>;

export function toggle(help: string, details?: Details): Flag<boolean> {
  return { help, implied: 'true', parse: parseBoolean, ...details };
}

export function text(placeholder: string, help: string, details?: Details): Flag<string> {
  return { help, placeholder, parse: (value) => value, ...details };
}

export function file(help: string, details?: Details): Flag<string> {
  return text('file', help, { completions: 'files', ...details });
}

export function integer(help: string, details?: Details): Flag<number> {
  return { help, placeholder: 'n', parse: parseInteger, ...details };
}

export function uuid(help: string, details?: Details): Flag<string> {
  return {
    help,
    placeholder: 'id',
    parse(value) {
      const id = normalizeUuid(value);
      if (id === undefined) throw invalid('use a UUID');
      return id;
    },
    ...details,
  };
}

/** Comma-separated values; repeating the flag adds to them. */
export function list(help: string, details?: Details): Flag<string[]> {
  return {
    help,
    placeholder: 'list',
    parse: (value, earlier = []) => [...earlier, ...splitList(value)],
    ...details,
  };
}

/** Comma-separated `a=b` entries; repeating the flag adds to them. */
export function pairs(placeholder: string, help: string): Flag<Record<string, string>> {
  return { help, placeholder, parse: parsePairs };
}

/** The value is the duration in the API's spelling. */
export function duration(help: string, details?: Details): Flag<string> {
  return {
    help,
    placeholder: 'duration',
    parse: (value) => formatDuration(parseDuration(value)),
    ...details,
  };
}

/** The value is the time in RFC 3339. */
export function date(help: string): Flag<string> {
  return {
    help,
    placeholder: 'date',
    parse: (value, _earlier, zone) => parseDate(value, Date.now(), zone),
  };
}

/** A choice that sctool acts on itself. What goes to the server is left for it to check. */
export function choice<const Choice extends string>(
  choices: readonly Choice[],
  help: string,
  details?: Details,
): Flag<Choice> {
  return {
    help,
    placeholder: choices.join('|'),
    completions: choices,
    parse(value) {
      const chosen = choices.find((known) => known.toLowerCase() === value.toLowerCase());
      if (chosen === undefined) throw invalid(`use one of ${choices.join(', ')}`);
      return chosen;
    },
    ...details,
  };
}
