import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { referenceTo } from '../../../common/text/task-reference.ts';
import { cronInWords, cronSpecOf } from '../../../common/time/cron-text.ts';
import type { ClusterReply } from '../../../openapi/manager-api/cluster.ts';
import type { ScheduleReply, TaskListItem } from '../../../openapi/manager-api/task.ts';
import { isRunning } from '../../../openapi/manager-api/wire-constants.ts';
import { useMayOperate } from '../../api/caller.ts';
import type { Resource } from '../../api/use-resource.ts';
import { StatusBadge } from '../../components/badge.tsx';
import { Card, Empty } from '../../components/card.tsx';
import { DataTable } from '../../components/data-table.tsx';
import { FirstBackup } from '../../components/first-backup.tsx';
import { Loaded } from '../../components/loaded.tsx';
import { TaskLink } from '../../components/running-tasks.tsx';
import { TaskButton } from '../../components/task-button.tsx';
import { When } from '../../components/when.tsx';

export function Tasks({
  cluster,
  tasks,
}: {
  cluster: ClusterReply;
  tasks: Resource<TaskListItem[] | null>;
}): VNode {
  const mayOperate = useMayOperate();
  return (
    <Card title="Tasks">
      <Loaded resource={tasks} what="the tasks">
        {(list) => {
          const rows = (list ?? [])
            .filter(({ type }) => type !== 'healthcheck')
            .sort((a, b) => rank(a) - rank(b) || referenceTo(a).localeCompare(referenceTo(b)));
          if (rows.length === 0)
            return (
              <Empty title="No tasks yet">
                <FirstBackup cluster={cluster} />
              </Empty>
            );
          return (
            <DataTable
              rows={rows}
              keyOf={(task) => task.id}
              textOf={referenceTo}
              columns={[
                { title: 'Task', cell: (task) => <TaskLink task={task} /> },
                { title: 'Status', cell: (task) => <StatusBadge status={task.status} /> },
                { title: 'Schedule', cell: (task) => <Schedule schedule={task.schedule} /> },
                {
                  title: 'Last success',
                  cell: (task) => <When time={task.last_success} unset="never" />,
                },
                { title: 'Next', cell: (task) => <NextStart task={task} /> },
                mayOperate && {
                  title: 'Actions',
                  kind: 'actions',
                  cell: (task) => <TaskButton task={task} />,
                },
              ]}
            />
          );
        }}
      </Loaded>
    </Card>
  );
}

/** Tasks with a future come before those that are over. */
function rank({ enabled, status, schedule }: TaskListItem): number {
  const repeats = cronSpecOf(schedule.cron) !== '' || schedule.interval !== '';
  if (isRunning({ status }) || (enabled && (repeats || status !== 'DONE'))) return 0;
  return enabled ? 1 : 2;
}

function Schedule({
  schedule: { cron, interval, timezone, window },
}: {
  schedule: ScheduleReply;
}): VNode {
  const spec = cronSpecOf(cron);
  const zone = /TZ=(\S+)/.exec(spec)?.[1] ?? (timezone || 'UTC');
  const [words, setWords] = useState<string>();
  useEffect(() => void cronInWords(spec).then(setWords), [spec]);
  const openings = (window ?? []).map((marker, index) => (index % 2 ? `–${marker}` : ` ${marker}`));
  return (
    <div title={spec}>
      {spec ? (words ?? spec) : interval ? `Every ${interval}` : 'Once'}
      {(spec || window) && (
        <div class="detail">
          {zone}
          {window && `, window${openings.join('')}`}
        </div>
      )}
    </div>
  );
}

function NextStart({ task }: { task: TaskListItem }): VNode {
  if (task.suspended) return <span class="muted">suspended</span>;
  if (task.waiting_for)
    return (
      <span>
        after <bdi>{task.waiting_for}</bdi>
      </span>
    );
  return (
    <div>
      <When time={task.next_activation} unset={task.enabled ? '–' : 'disabled'} />
      {task.retry > 0 && (
        <div class="detail">
          retry {task.retry} of {task.schedule.num_retries}
        </div>
      )}
    </div>
  );
}
