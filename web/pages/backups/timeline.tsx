import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { groupBy } from '../../../common/group-by.ts';
import { DAY, HOUR } from '../../../common/time/duration.ts';
import { Card } from '../../components/card.tsx';
import { cssShare, formatMinute, formatMoment, formatRoughly } from '../../format.ts';
import type { Backup, Choice } from './catalogue.ts';

const SPANS = {
  'An hour': HOUR,
  'A day': DAY,
  'A week': 7 * DAY,
  'A month': 31 * DAY,
  All: Infinity,
};
type Span = keyof typeof SPANS;

/** With more points than this in a day, a view of all would leave them no room. */
const CROWDED_DAY = 24;
const GAPS_TO_NAME = 3;

/** How many points back in time each key goes. */
const STEPS: Record<string, number | undefined> = {
  ArrowLeft: 1,
  ArrowDown: 1,
  ArrowRight: -1,
  ArrowUp: -1,
  PageDown: 12,
  PageUp: -12,
  Home: Infinity,
  End: -Infinity,
};

interface View {
  from: number;
  to: number;
}

/** A lane for each task. Nothing until there are two complete backups to choose from. */
export function Timeline({ backups, chosen, onChoose }: Choice): VNode | null {
  const [picked, pick] = useState<Span>();
  const points = backups.filter(({ state, item }) => state === 'complete' && !item.safety);
  const [newest, oldest] = [points[0]?.time ?? 0, points.at(-1)?.time ?? 0];
  if (newest === oldest) return null;
  const isCrowded = points.filter(({ time }) => time > newest - DAY).length > CROWDED_DAY;
  const span = picked ?? (isCrowded ? 'A day' : 'All');
  const view = viewAround(chosen?.time ?? newest, SPANS[span], { from: oldest, to: newest });
  const gaps = points.flatMap(gapBefore).filter(({ from, to }) => to > view.from && from < view.to);
  return (
    <Card
      title="Recovery points"
      aside={
        <label>
          Span{' '}
          <select value={span} onChange={(event) => pick(event.currentTarget.value as Span)}>
            {Object.keys(SPANS).map((name) => (
              <option value={name}>{name}</option>
            ))}
          </select>
        </label>
      }
    >
      <div class="timeline">
        {Array.from(groupBy(points, ({ task }) => task))
          .sort(([a], [b]) => a.localeCompare(b))
          .map(([task, own]) => (
            <Lane key={task} backups={own} {...{ task, view, chosen, onChoose }} />
          ))}
        <div class="bounds detail">
          <span>{formatMinute(view.from)}</span>
          <span>{formatMinute(view.to)}</span>
        </div>
      </div>
      <p class="detail">
        Click a point, or step with the arrow keys.
        {gaps.slice(0, GAPS_TO_NAME).map((gap) => ` ${describeGap(gap)}.`)}
        {gaps.length > GAPS_TO_NAME && ` Earlier gaps: ${gaps.length - GAPS_TO_NAME}.`}
      </p>
    </Card>
  );
}

/** One stop for the keyboard, however many points it has. */
function Lane({
  task,
  backups,
  view,
  chosen,
  onChoose,
}: Choice & { task: string; view: View }): VNode {
  const position = backups.findIndex((backup) => backup === chosen);
  const shown = backups.filter(({ time }) => time >= view.from && time <= view.to);
  const share = (time: number): number => (time - view.from) / (view.to - view.from);
  function step(event: KeyboardEvent): void {
    const steps = STEPS[event.key];
    if (steps === undefined || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    const next = backups[Math.min(Math.max(position + steps, 0), backups.length - 1)];
    if (next) onChoose(next.key);
  }
  function chooseNearest(x: number, lane: HTMLElement): void {
    const { left, width } = lane.getBoundingClientRect();
    const distance = ({ time }: Backup): number => Math.abs(share(time) - (x - left) / width);
    const [nearest] = shown.toSorted((a, b) => distance(a) - distance(b));
    if (nearest) onChoose(nearest.key);
  }
  return (
    <>
      <bdi class="detail">{task}</bdi>
      <div
        class="points"
        role="slider"
        tabIndex={0}
        aria-label={`Points of ${task}`}
        aria-valuemin={1}
        aria-valuemax={backups.length}
        aria-valuenow={backups.length - Math.max(position, 0)}
        aria-valuetext={chosen && position >= 0 ? formatMoment(chosen.time) : 'none chosen'}
        onKeyDown={step}
        onClick={(event) => chooseNearest(event.clientX, event.currentTarget)}
      >
        {backups
          .flatMap(gapBefore)
          .filter(({ from, to }) => to > view.from && from < view.to)
          .map((gap) => (
            <span
              class="gap"
              style={{ left: cssShare(share(gap.from)), right: cssShare(1 - share(gap.to)) }}
              title={describeGap(gap)}
            />
          ))}
        {shown.map((point) => (
          <span
            class={`tick ${point === chosen ? 'chosen' : ''}`}
            style={{ left: cssShare(share(point.time)) }}
            title={formatMoment(point.time)}
          />
        ))}
      </div>
    </>
  );
}

/** Whole spans are counted back from the newest point, so that a choice inside the view leaves it still. */
function viewAround(time: number, span: number, all: View): View {
  if (span >= all.to - all.from) return all;
  const to = all.to - Math.max(Math.ceil((all.to - time) / span) - 1, 0) * span;
  return { from: to - span, to };
}

function gapBefore({ gap_since: since, time }: Backup): View[] {
  return since ? [{ from: Date.parse(since), to: time }] : [];
}

function describeGap({ from, to }: View): string {
  return `Gap of ${formatRoughly(to - from)} after ${formatMinute(from)}`;
}
