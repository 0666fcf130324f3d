import { invalid } from '../errors.ts';
import { MAX_WINDOW_POINTS, requireShort } from '../limits.ts';
import { DAY, HOUR, MINUTE } from './duration.ts';
import { instantsOf, offsetAt } from './time-zone.ts';

interface Marker {
  /** 0 is Sunday. Without it the marker repeats daily. */
  weekday?: number;
  sinceMidnightMs: number;
}

/** The times of the week when a task may run. No pairs means always. */
export type Window = { start: Marker; end: Marker }[];

export interface Opening {
  opens: number;
  /** `Infinity` if the window never closes. */
  closes: number;
}

const WEEKDAYS = ['Sunday', 'Monday', 'Tuesday', 'Wednesday', 'Thursday', 'Friday', 'Saturday'];

/** Reads start and end markers in turn, such as `23:00`, `06:00` or `Sat-22:00`, `Monday-5:00`. */
export function parseWindow(markers: readonly string[]): Window {
  if (markers.length > MAX_WINDOW_POINTS) throw invalid(`more than ${MAX_WINDOW_POINTS} points`);
  if (markers.length % 2 !== 0) {
    throw invalid('the number of points must be even: give pairs of start and end, as 23:00,06:00');
  }
  const window: Window = [];
  for (let index = 0; index < markers.length; index += 2) {
    const [from = '', to = ''] = markers.slice(index, index + 2);
    const [start, end] = [parseMarker(from), parseMarker(to)];
    if ((start.weekday === undefined) !== (end.weekday === undefined)) {
      throw invalid(`${from},${to}: give a weekday for both ends or for neither`);
    }
    if (formatMarker(start) === formatMarker(end)) {
      throw invalid(`${from},${to}: the start and the end must differ`);
    }
    window.push({ start, end });
  }
  return window;
}

function parseMarker(text: string): Marker {
  requireShort('point', text);
  const [, day, hours, minutes] =
    /^(?:([a-z]+)-)?([01]?\d|2[0-3]):([0-5]\d)$/.exec(text.trim().toLowerCase()) ?? [];
  const weekday = WEEKDAYS.map((name) => name.toLowerCase()).findIndex(
    (name) => day === name || day === name.slice(0, 3),
  );
  if (hours === undefined || (day !== undefined && weekday < 0)) {
    throw invalid(
      `invalid point ${JSON.stringify(text)}: the format is [weekday-]HH:MM, such as 23:00 or Sat-22:00`,
    );
  }
  return {
    weekday: day === undefined ? undefined : weekday,
    sinceMidnightMs: Number(hours) * HOUR + Number(minutes) * MINUTE,
  };
}

function formatMarker({ weekday, sinceMidnightMs }: Marker): string {
  const day = weekday === undefined ? '' : `${WEEKDAYS[weekday]?.slice(0, 3)}-`;
  const minutes = String((sinceMidnightMs % HOUR) / MINUTE).padStart(2, '0');
  return `${day}${Math.floor(sinceMidnightMs / HOUR)}:${minutes}`;
}

/** The markers in their one spelling: `Mon-5:00`. */
export function formatWindow(window: Window): string[] {
  return window.flatMap(({ start, end }) => [formatMarker(start), formatMarker(end)]);
}

/** The first moment from `from` on at which the window is open, and when it next closes. */
export function nextOpening(window: Window, from: number, zone: string): Opening {
  const [first, ...later] = openingsAround(window, from, zone)
    .filter(({ opens, closes }) => closes > Math.max(from, opens))
    .sort((a, b) => a.opens - b.opens);
  if (!first) return { opens: from, closes: Infinity };
  let { closes } = first;
  for (const opening of later) {
    if (opening.opens <= closes) closes = Math.max(closes, opening.closes);
  }
  const opens = Math.max(first.opens, from);
  return { opens, closes: closes - opens > 8 * DAY ? Infinity : closes };
}

function openingsAround(window: Window, instant: number, zone: string): Opening[] {
  const today = Math.floor((instant + offsetAt(instant, zone)) / DAY) * DAY;
  const openings: Opening[] = [];
  // A clock change can swallow one week's opening whole, so two weeks are needed.
  for (let midnight = today - 7 * DAY; midnight <= today + 15 * DAY; midnight += DAY) {
    for (const { start, end } of window) {
      if (start.weekday !== undefined && start.weekday !== new Date(midnight).getUTCDay()) continue;
      const period = start.weekday === undefined ? DAY : 7 * DAY;
      const days = (end.weekday ?? 0) - (start.weekday ?? 0);
      const length = (days * DAY + end.sinceMidnightMs - start.sinceMidnightMs + period) % period;
      const wall = midnight + start.sinceMidnightMs;
      openings.push({
        opens: instantsOf(wall, zone)[0],
        closes: instantsOf(wall + length, zone)[0],
      });
    }
  }
  return openings;
}
