import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { SECOND } from '../../common/time/duration.ts';
import { timeOf, type WireTime } from '../../common/time/wire-time.ts';
import { formatMoment, formatRelative } from '../format.ts';

/** A time as its distance from now, which keeps counting when no news arrives. */
export function When({ time, unset = '–' }: { time: WireTime | number; unset?: string }): VNode {
  const [, setTick] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => setTick(Date.now()), 30 * SECOND);
    return () => clearInterval(timer);
  }, []);
  const ms = typeof time === 'number' ? time : timeOf(time);
  if (ms === undefined) return <span class="muted">{unset}</span>;
  return (
    <time dateTime={new Date(ms).toISOString()} title={formatMoment(ms)}>
      {formatRelative(ms)}
    </time>
  );
}
