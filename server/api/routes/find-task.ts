import type { ClusterRegistry } from '../../cluster/registry.ts';
import type { TaskService } from '../../scheduler/task-service.ts';
import type { Task } from '../../scheduler/task.ts';

export interface TaskFinder {
  clusters: ClusterRegistry;
  tasks: TaskService;
}

/** The task that a path names. */
export async function findTask(
  { clusters, tasks }: TaskFinder,
  params: { cluster: string; type: string; task: string },
): Promise<Task> {
  const { id: clusterId } = await clusters.find(params.cluster);
  return tasks.find({ clusterId, type: params.type, id: params.task });
}
