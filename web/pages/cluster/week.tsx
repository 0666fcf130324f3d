import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { referenceTo } from '../../../common/text/task-reference.ts';
import { SECOND } from '../../../common/time/duration.ts';
import { timeOf } from '../../../common/time/wire-time.ts';
import { hasProgress } from '../../../openapi/manager-api/run-gauge.ts';
import type { TaskTimeline, Timeline } from '../../../openapi/manager-api/timeline.ts';
import { withQuery } from '../../api/client.ts';
import { clusterPath, runPath } from '../../api/paths.ts';
import { useResource } from '../../api/use-resource.ts';
import { STATUS_LOOKS } from '../../components/badge.tsx';
import { Card, Empty } from '../../components/card.tsx';
import { Loaded } from '../../components/loaded.tsx';
import { TaskLink } from '../../components/running-tasks.tsx';
import { cssShare, formatDay, formatMinute, formatRoughly, formatWeekday } from '../../format.ts';

const DAYS = [0, 1, 2, 3, 4, 5, 6];
const DAYS_BEFORE_TODAY = 3;

const LEGEND = {
  'run good': 'Done',
  'run bad': 'Failed',
  'run busy': 'Running',
  'run idle': 'Stopped',
  planned: 'Planned',
  window: 'Window',
};

/** Where something lies across the week, as CSS. */
type Place = (from: number, to?: number) => { left: string; width?: string };

/** Seven local days with today in the middle, and a lane for each task. */
export function Week({ clusterId }: { clusterId: string }): VNode {
  const [weeks, setWeeks] = useState(0);
  const midnight = (day: number): number => {
    const date = new Date();
    date.setDate(date.getDate() + weeks * 7 - DAYS_BEFORE_TODAY + day);
    return date.setHours(0, 0, 0, 0);
  };
  const [from, to] = [midnight(0), midnight(7)];
  const period = { from: new Date(from).toISOString(), to: new Date(to).toISOString() };
  const timeline = useResource<Timeline>(
    withQuery(`${clusterPath(clusterId)}/timeline`, period),
    10 * SECOND,
  );
  const place: Place = (start, end) => ({
    left: cssShare((start - from) / (to - from)),
    width:
      end === undefined
        ? undefined
        : cssShare((Math.min(end, to) - Math.max(start, from)) / (to - from)),
  });

  return (
    <Card
      title={
        <>
          Week{' '}
          <span class="muted">
            {formatDay(from)} – {formatDay(to - 1)}
          </span>
        </>
      }
      aside={
        <span class="row">
          <button aria-label="Earlier week" onClick={() => setWeeks(weeks - 1)}>
            ‹
          </button>
          <button aria-disabled={weeks === 0} onClick={() => setWeeks(0)}>
            Today
          </button>
          <button aria-label="Later week" onClick={() => setWeeks(weeks + 1)}>
            ›
          </button>
        </span>
      }
    >
      <Loaded resource={timeline} what="the week">
        {({ tasks, now: nowText }) => {
          if (tasks.length === 0) return <Empty title="Nothing ran or is planned in this week" />;
          const now = Date.parse(nowText);
          const grid = [
            DAYS.map((day) => <span class="day-line" style={place(midnight(day))} />),
            now >= from && now < to && <span class="now" style={place(now)} />,
          ];
          return (
            <div class="week">
              <div class="days" aria-hidden>
                {DAYS.map((day) => (
                  <span
                    class={weeks === 0 && day === DAYS_BEFORE_TODAY ? 'today' : undefined}
                    style={place(midnight(day), midnight(day + 1))}
                  >
                    {formatWeekday(midnight(day))} {new Date(midnight(day)).getDate()}
                  </span>
                ))}
              </div>
              {tasks.map((task) => (
                <>
                  <div class="lane-name">
                    <TaskLink task={{ ...task, cluster_id: clusterId }} />
                    {task.truncated && <div class="detail">too frequent to show in full</div>}
                  </div>
                  <div class="lane" role="group" aria-label={referenceTo(task)}>
                    <Marks task={task} now={now} place={place} />
                    {grid}
                  </div>
                </>
              ))}
              <ul class="legend">
                {Object.entries(LEGEND).map(([look, label]) => (
                  <li>
                    <span class={look} />
                    {label}
                  </li>
                ))}
              </ul>
            </div>
          );
        }}
      </Loaded>
    </Card>
  );
}

function Marks({ task, now, place }: { task: TaskTimeline; now: number; place: Place }): VNode {
  const windows = (task.windows ?? []).map(({ opens, closes }) => {
    const [start, end] = [Date.parse(opens), Date.parse(closes)];
    return (
      <span
        class="window"
        style={place(start, end)}
        title={`Window: ${formatMinute(start)} – ${formatMinute(end)}`}
      />
    );
  });
  const starts = task.activations.map(Date.parse).map((time) => {
    const text = `Planned: ${formatMinute(time)}`;
    return <span class="planned" role="img" aria-label={text} title={text} style={place(time)} />;
  });
  const runs = task.runs.toReversed().map((run) => {
    const [start, end] = [Date.parse(run.start_time), timeOf(run.end_time) ?? now];
    const { tone, label } = STATUS_LOOKS[run.status];
    const text = `${label}: ${formatMinute(start)}, ${formatRoughly(end - start)}`;
    const href = hasProgress(task) ? `#${runPath({ ...run, id: task.id }, run.id)}` : undefined;
    // The keyboard reaches runs through the task's name, and is spared hundreds of stops here.
    return (
      <a
        key={run.id}
        class={`run ${tone}`}
        href={href}
        tabIndex={-1}
        aria-label={text}
        title={text}
        style={place(start, end)}
      />
    );
  });
  return (
    <>
      {windows}
      {starts}
      {runs}
    </>
  );
}
