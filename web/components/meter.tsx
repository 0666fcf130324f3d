import type { VNode } from 'preact';
import { formatPercent } from '../../common/text/figures.ts';
import { cssShare } from '../format.ts';
import type { Tone } from './badge.tsx';

interface MeterProps {
  label: string;
  total: number;
  done: number;
  failed?: number;
  tone: Tone;
  /** In place of the percentage. */
  text?: string;
}

export function Meter({ label, total, done, failed = 0, tone, text }: MeterProps): VNode {
  const share = total === 0 ? 1 : Math.min(done / total, 1);
  const shown = text ?? formatPercent(total, done);
  return (
    <div
      class="progress"
      role="progressbar"
      aria-label={label}
      aria-valuenow={Math.floor(share * 100)}
      aria-valuetext={shown}
    >
      <span class="track">
        <span class={tone} style={{ width: cssShare(share) }} />
        <span class="bad" style={{ width: cssShare(failed / total) }} />
      </span>
      <span class={text ? 'reading worded' : 'reading'}>{shown}</span>
    </div>
  );
}
