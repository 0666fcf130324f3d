import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { sumOf } from '../../../common/sum.ts';
import { MINUTE } from '../../../common/time/duration.ts';
import type { BackupListItem } from '../../../openapi/manager-api/backup.ts';
import type { ClusterReply } from '../../../openapi/manager-api/cluster.ts';
import type { TaskListItem } from '../../../openapi/manager-api/task.ts';
import { withQuery } from '../../api/client.ts';
import { clusterPath } from '../../api/paths.ts';
import { useResource } from '../../api/use-resource.ts';
import { Card, Empty } from '../../components/card.tsx';
import { FirstBackup } from '../../components/first-backup.tsx';
import { Loaded } from '../../components/loaded.tsx';
import { Warnings } from '../../components/note.tsx';
import { BackupTable } from './backup-table.tsx';
import { backupsOf, locationsOf } from './catalogue.ts';
import { RestoreLine } from './restore-line.tsx';
import { SizeChart } from './size-chart.tsx';
import { Timeline } from './timeline.tsx';

interface PageProps {
  cluster: ClusterReply;
  tasks: TaskListItem[];
}

export function BackupsPage({ cluster, tasks }: PageProps): VNode {
  const [typed, setTyped] = useState('');
  const [allClusters, setAllClusters] = useState(false);
  const input = useRef<HTMLInputElement>(null);
  const usual = locationsOf(tasks).join(',');
  const locations = typed || usual;
  function submit(event: SubmitEvent): void {
    event.preventDefault();
    setTyped(input.current?.value.replaceAll(/\s/g, '') ?? '');
  }
  return (
    <>
      <form class="row source" onSubmit={submit}>
        <label>
          Location{' '}
          <input
            ref={input}
            placeholder={usual || 's3:bucket'}
            spellcheck={false}
            autocapitalize="off"
          />
        </label>
        <button>List</button>
        <label class="choice">
          <input
            type="checkbox"
            checked={allClusters}
            onChange={() => setAllClusters(!allClusters)}
          />
          Include other clusters' backups
        </label>
      </form>
      {locations ? (
        <Catalogue {...{ cluster, tasks, locations, allClusters }} isUsual={!typed} />
      ) : (
        <div class="card">
          <Empty title="This cluster has no backup task">
            <FirstBackup cluster={cluster} />
          </Empty>
        </div>
      )}
    </>
  );
}

function Catalogue({
  cluster,
  tasks,
  locations,
  allClusters,
  isUsual,
}: PageProps & { locations: string; allClusters: boolean; isUsual: boolean }): VNode {
  // Listing a bucket is costly, so it is repeated seldom, and when a backup or validation has ended.
  const ended = sumOf(tasks, (task) =>
    task.type.endsWith('backup') ? task.success_count + task.error_count : 0,
  );
  const list = useResource<BackupListItem[] | null>(
    withQuery(`${clusterPath(cluster.id)}/backups`, {
      locations,
      query_cluster_id: allClusters ? '' : cluster.id,
    }),
    5 * MINUTE,
    ended,
  );
  const [chosenKey, choose] = useState<string>();
  return (
    <Loaded resource={list} what="the backups">
      {(items) => {
        const backups = backupsOf(items ?? [], tasks);
        const chosen =
          backups.find(({ key }) => key === chosenKey) ??
          backups.find(({ state, item }) => state === 'complete' && !item.safety);
        const ownLocations = isUsual
          ? locationsOf(tasks.filter(({ id }) => id === chosen?.item.task_id)).join(',')
          : '';
        return (
          <>
            <Warnings
              title="The list may be incomplete"
              texts={[...new Set(items?.flatMap((item) => item.warnings ?? []))]}
            />
            {backups.length === 0 ? (
              <div class="card">
                <Empty title="No backups yet">Nothing was found in {locations}.</Empty>
              </div>
            ) : (
              <>
                <Timeline backups={backups} chosen={chosen} onChoose={choose} />
                {chosen && (
                  <RestoreLine
                    cluster={cluster}
                    backup={chosen}
                    locations={ownLocations || locations}
                  />
                )}
                <Card title="Catalogue">
                  <BackupTable
                    backups={backups}
                    clusterId={cluster.id}
                    chosen={chosen}
                    onChoose={choose}
                  />
                </Card>
                <SizeChart backups={backups} chosen={chosen} onChoose={choose} />
              </>
            )}
          </>
        );
      }}
    </Loaded>
  );
}
