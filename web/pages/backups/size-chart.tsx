import type { VNode } from 'preact';
import { scaleBytes } from '../../../common/byte-size.ts';
import { groupBy } from '../../../common/group-by.ts';
import { Card } from '../../components/card.tsx';
import { cssShare, formatAmount, formatMinute } from '../../format.ts';
import type { Backup, Choice } from './catalogue.ts';

const SERIES_COLOURS = 4;

/** A line for each task. Nothing until there are two backups to compare. */
export function SizeChart({ backups, chosen, onChoose }: Choice): VNode | null {
  const finished = backups.filter(
    ({ state, nodes, item }) => state !== 'unfinished' && nodes > 0 && !item.safety,
  );
  const [newest, oldest] = [finished[0]?.time ?? 0, finished.at(-1)?.time ?? 0];
  if (newest === oldest) return null;
  const top = roundUp(finished.reduce((most, { size }) => Math.max(most, size), 1));
  const x = ({ time }: Backup): number => (time - oldest) / (newest - oldest);
  const y = ({ size }: Backup): number => 1 - size / top;
  const series = Array.from(groupBy(finished, ({ task }) => task))
    .sort(([a], [b]) => a.localeCompare(b))
    .map(([task, points], index) => ({ task, points, look: `series-${index % SERIES_COLOURS}` }));
  return (
    <Card
      title="Size over time"
      aside={
        <ul class="legend">
          {series.map(({ task, look }) => (
            <li>
              <span class={`point ${look}`} />
              <bdi>{task}</bdi>
            </li>
          ))}
        </ul>
      }
    >
      <div
        class="chart"
        role="img"
        aria-label="The size of each backup over time. The catalogue lists the same figures."
      >
        {[0, 0.5, 1].map((share) => (
          <span class="level" style={{ top: cssShare(1 - share) }}>
            <span>{formatAmount(top * share)}</span>
          </span>
        ))}
        <svg viewBox="0 0 1 1" preserveAspectRatio="none">
          {series.map(({ points, look }) => (
            <polyline
              class={look}
              points={points.map((point) => `${x(point)},${y(point)}`).join(' ')}
            />
          ))}
        </svg>
        {series.map(({ points, look }) =>
          points.map((point) => (
            <span
              class={`point ${look} ${point === chosen ? 'chosen' : ''}`}
              style={{ left: cssShare(x(point)), top: cssShare(y(point)) }}
              title={`${formatMinute(point.time)}: ${formatAmount(point.size)}`}
              onClick={() => onChoose(point.key)}
            />
          )),
        )}
        <div class="ends">
          <span>{formatMinute(oldest)}</span>
          <span>{formatMinute(newest)}</span>
        </div>
      </div>
      <p class="detail">
        Each size is what a restore reads. Backups share files, so the bucket holds less than their
        sum.
      </p>
    </Card>
  );
}

/** The next size above that makes a round label. */
function roundUp(bytes: number): number {
  const { value } = scaleBytes(bytes);
  const step = 10 ** Math.floor(Math.log10(value));
  return (bytes / value) * (Math.floor(value / step) + 1) * step;
}
