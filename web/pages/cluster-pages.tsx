import type { VNode } from 'preact';
import { MINUTE, SECOND } from '../../common/time/duration.ts';
import type { ClusterReply } from '../../openapi/manager-api/cluster.ts';
import type { SuspendDetails } from '../../openapi/manager-api/suspend.ts';
import type { TaskListItem } from '../../openapi/manager-api/task.ts';
import { clusterPath } from '../api/paths.ts';
import { useResource } from '../api/use-resource.ts';
import { Loaded } from '../components/loaded.tsx';
import { Note, OutstandingChanges } from '../components/note.tsx';
import { useTitle, type ClusterRoute } from '../route.ts';
import { BackupsPage } from './backups/backups-page.tsx';
import { Nodes } from './cluster/nodes.tsx';
import { SuspendButton } from './cluster/suspend-button.tsx';
import { Tasks } from './cluster/tasks.tsx';
import { Week } from './cluster/week.tsx';
import { NotFound } from './not-found.tsx';
import { RepairPage } from './repair/repair-page.tsx';
import { RunPage } from './run/run-page.tsx';

const PAGES = {
  activity: { title: 'Activity', path: '' },
  backups: { title: 'Backups', path: '/backups' },
  repair: { title: 'Repair', path: '/repair' },
};

export function ClusterPages({ route }: { route: ClusterRoute }): VNode {
  const resource = useResource<ClusterReply>(clusterPath(route.cluster), 5 * MINUTE);
  if (resource.error?.status === 404) return <NotFound what="cluster" />;
  if (resource.data) return <Frame cluster={resource.data} route={route} />;
  return (
    <Loaded resource={resource} what="the cluster">
      {() => null}
    </Loaded>
  );
}

function Frame({ cluster, route }: { cluster: ClusterReply; route: ClusterRoute }): VNode {
  const path = clusterPath(cluster.id);
  const name = cluster.name || cluster.id;
  const { data: details } = useResource<SuspendDetails>(`${path}/suspended/details`, 5 * SECOND);
  const tasks = useResource<TaskListItem[] | null>(`${path}/tasks?all=true`, 3 * SECOND);
  const tab = route.page === 'run' ? 'activity' : route.page;
  useTitle(route.page === 'run' ? 'Run' : PAGES[tab].title, name);
  return (
    <>
      <div>
        <div class="heading">
          <a class="crumb" href="#/">
            Overview
          </a>
          <h1>
            <bdi>{name}</bdi>
          </h1>
          {details && <SuspendButton path={path} name={name} suspended={details.suspended} />}
        </div>
        <nav class="tabs" aria-label="Cluster">
          {Object.entries(PAGES).map(([key, page]) => (
            <a
              href={`#${path}${page.path}`}
              aria-current={key === route.page ? 'page' : key === tab}
            >
              {page.title}
            </a>
          ))}
        </nav>
      </div>
      {details?.suspended && (
        <Note tone="warn" title="This cluster is suspended">
          {details.allow_task_type
            ? `Only ${details.allow_task_type} tasks run`
            : 'No backup, restore or repair runs'}{' '}
          until it is resumed.
        </Note>
      )}
      {route.page !== 'run' && <OutstandingChanges changes={details?.outstanding_changes} />}
      {route.page === 'activity' && (
        <>
          <Week clusterId={cluster.id} />
          <Tasks cluster={cluster} tasks={tasks} />
          <Nodes clusterId={cluster.id} />
        </>
      )}
      {route.page === 'backups' && (
        <Loaded resource={tasks} what="the tasks">
          {(list) => <BackupsPage cluster={cluster} tasks={list ?? []} />}
        </Loaded>
      )}
      {route.page === 'repair' && <RepairPage clusterId={cluster.id} tasks={tasks.data ?? []} />}
      {route.page === 'run' && (
        <Loaded resource={tasks} what="the task">
          {(list) => {
            const task = list?.find(({ id }) => id === route.task);
            return task ? (
              <RunPage key={task.id} task={task} run={route.run} />
            ) : (
              <NotFound what="task" />
            );
          }}
        </Loaded>
      )}
    </>
  );
}
