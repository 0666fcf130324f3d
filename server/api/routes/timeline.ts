import { invalid } from '../../../common/errors.ts';
import type { Clock } from '../../../common/time/clock.ts';
import { DAY } from '../../../common/time/duration.ts';
import { clusterParams } from '../../../openapi/manager-api/cluster.ts';
import {
  timelineQuery,
  timelineReply,
  type TaskTimeline,
} from '../../../openapi/manager-api/timeline.ts';
import { readTime, writeTime } from '../../../openapi/manager-api/wire-times.ts';
import type { ClusterRegistry } from '../../cluster/registry.ts';
import { openingsIn, runsIn, startsIn, type Period } from '../../scheduler/period.ts';
import type { RunHistory } from '../../scheduler/run-history.ts';
import type { Scheduler } from '../../scheduler/scheduler.ts';
import type { TaskRecords } from '../../scheduler/task-records.ts';
import { labelOf, type Task } from '../../scheduler/task.ts';
import type { Routes } from '../manager-api.ts';
import { writeRun } from '../wire/task.ts';

const LONGEST_PERIOD_DAYS = 31;

interface Needs {
  clusters: ClusterRegistry;
  records: TaskRecords;
  history: RunHistory;
  scheduler: Scheduler;
  clock: Clock;
}

export function timelineRoutes(needs: Needs): Routes {
  const { clusters, records, clock } = needs;
  return async (app) => {
    app.get(
      '/cluster/:cluster/timeline',
      {
        schema: {
          tags: ['runs'],
          summary: 'The runs, coming activations and windows of all tasks in a period',
          params: clusterParams,
          querystring: timelineQuery,
          response: { 200: timelineReply },
        },
      },
      async ({ params, query }) => {
        const now = clock.now();
        const from = readTime(query.from) ?? now - 7 * DAY;
        const to = readTime(query.to) ?? from + 14 * DAY;
        if (to <= from || to - from > LONGEST_PERIOD_DAYS * DAY) {
          throw invalid(`to: must lie after from, by at most ${LONGEST_PERIOD_DAYS} days`);
        }
        const tasks = await Promise.all(
          records
            .ofCluster((await clusters.find(params.cluster)).id)
            .filter(({ type }) => type !== 'healthcheck')
            .sort((a, b) => (labelOf(a) < labelOf(b) ? -1 : 1))
            .map((task) => writeTimeline(needs, task, { from, to })),
        );
        return {
          now: writeTime(now),
          from: writeTime(from),
          to: writeTime(to),
          tasks: tasks.filter(
            (task) => task.runs.length + task.activations.length > 0 || task.truncated,
          ),
        };
      },
    );
  };
}

async function writeTimeline(
  { history, scheduler }: Needs,
  task: Task,
  period: Period,
): Promise<TaskTimeline> {
  const { type, id, name, schedule } = task;
  const runs = await runsIn(history, task, period);
  const starts = startsIn(task, scheduler.nextStart(task), period);
  const windows = openingsIn(schedule, period).map(({ opens, closes }) => ({
    opens: writeTime(opens),
    closes: writeTime(closes),
  }));
  return {
    type,
    id,
    name,
    runs: runs.items.map((run) => writeRun(task, run)),
    activations: starts.items.map(writeTime),
    windows: schedule.window.length > 0 ? windows : null,
    truncated: runs.truncated || starts.truncated,
  };
}
