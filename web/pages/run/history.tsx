import type { VNode } from 'preact';
import { SECOND } from '../../../common/time/duration.ts';
import { timeOf } from '../../../common/time/wire-time.ts';
import type { RunReply } from '../../../openapi/manager-api/run.ts';
import type { TaskListItem } from '../../../openapi/manager-api/task.ts';
import { runPath, taskPath } from '../../api/paths.ts';
import { useResource } from '../../api/use-resource.ts';
import { StatusBadge } from '../../components/badge.tsx';
import { Card, Empty } from '../../components/card.tsx';
import { DataTable } from '../../components/data-table.tsx';
import { Loaded } from '../../components/loaded.tsx';
import { formatMoment, formatRoughly } from '../../format.ts';

export function History({
  task,
  current,
}: {
  task: TaskListItem;
  current: string | undefined;
}): VNode {
  const history = useResource<RunReply[]>(`${taskPath(task)}/history?limit=100`, 5 * SECOND);
  return (
    <Card title="Recent runs">
      <Loaded resource={history} what="the runs">
        {(runs) =>
          runs.length === 0 ? (
            <Empty title="No runs are recorded" />
          ) : (
            <DataTable
              rows={runs}
              pageSize={7}
              keyOf={({ id }) => id}
              isCurrent={({ id }) => id === current}
              columns={[
                {
                  title: 'Started',
                  cell: (run) => (
                    <a href={`#${runPath(task, run.id)}`}>
                      {formatMoment(Date.parse(run.start_time))}
                    </a>
                  ),
                },
                { title: 'Status', cell: (run) => <StatusBadge status={run.status} /> },
                {
                  title: 'Duration',
                  kind: 'number',
                  cell: (run) =>
                    formatRoughly(
                      (timeOf(run.end_time) ?? Date.now()) - Date.parse(run.start_time),
                    ),
                },
                runs.some(({ cause }) => cause) && {
                  title: 'Cause',
                  cell: ({ cause }) => cause && <span class="clamped muted">{cause}</span>,
                },
              ]}
            />
          )
        }
      </Loaded>
    </Card>
  );
}
