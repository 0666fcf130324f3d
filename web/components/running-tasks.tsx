import type { VNode } from 'preact';
import { referenceTo } from '../../common/text/task-reference.ts';
import { SECOND } from '../../common/time/duration.ts';
import { gaugeOf, hasProgress } from '../../openapi/manager-api/run-gauge.ts';
import type { RunProgressReply } from '../../openapi/manager-api/run.ts';
import type { TaskListItem } from '../../openapi/manager-api/task.ts';
import { isRunning } from '../../openapi/manager-api/wire-constants.ts';
import { clusterPath, runPath } from '../api/paths.ts';
import { useResource } from '../api/use-resource.ts';
import { Icon } from './badge.tsx';
import { Meter } from './meter.tsx';

/** The task's name, which leads to its latest run. */
export function TaskLink({
  task,
}: {
  task: Pick<TaskListItem, 'cluster_id' | 'type' | 'id' | 'name'>;
}): VNode {
  const name = <bdi>{referenceTo(task)}</bdi>;
  return hasProgress(task) ? <a href={`#${runPath(task)}`}>{name}</a> : name;
}

/** A line for each task that runs now. Nothing if none does, or if that is not known. */
export function RunningTasks({ clusterId }: { clusterId: string }): VNode | null {
  const { data, error } = useResource<TaskListItem[] | null>(
    `${clusterPath(clusterId)}/tasks?all=true`,
    5 * SECOND,
  );
  const running = (data ?? []).filter((task) => hasProgress(task) && isRunning(task));
  if (error || running.length === 0) return null;
  return (
    <ul class="running" aria-label="Running now">
      {running.map((task) => (
        <RunningTask key={task.id} task={task} />
      ))}
    </ul>
  );
}

function RunningTask({ task }: { task: TaskListItem }): VNode {
  const { data } = useResource<RunProgressReply>(runPath(task), 5 * SECOND);
  const gauge = data && gaugeOf(data);
  return (
    <li>
      <Icon tone="busy" label="Running" />
      <span>
        <TaskLink task={task} /> <span class="muted">{gauge?.stage}</span>
      </span>
      {gauge && gauge.total > 0 && (
        <Meter label={referenceTo(task)} total={gauge.total} done={gauge.done} tone="busy" />
      )}
    </li>
  );
}
