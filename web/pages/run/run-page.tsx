import type { VNode } from 'preact';
import { referenceTo } from '../../../common/text/task-reference.ts';
import { SECOND } from '../../../common/time/duration.ts';
import type { RepairProgress } from '../../../openapi/manager-api/repair.ts';
import type { RunProgressReply } from '../../../openapi/manager-api/run.ts';
import type { TaskListItem } from '../../../openapi/manager-api/task.ts';
import { isRunning } from '../../../openapi/manager-api/wire-constants.ts';
import { runPath } from '../../api/paths.ts';
import { useResource } from '../../api/use-resource.ts';
import { StatusBadge } from '../../components/badge.tsx';
import { Card, Empty } from '../../components/card.tsx';
import { Loaded } from '../../components/loaded.tsx';
import { Note, OutstandingChanges, Warnings } from '../../components/note.tsx';
import { TaskButton } from '../../components/task-button.tsx';
import { When } from '../../components/when.tsx';
import { BreakdownCard } from './breakdown-card.tsx';
import { detailsOf } from './details.ts';
import { History } from './history.tsx';
import { Pace } from './pace.tsx';
import { Stages } from './stages.tsx';
import { Summary } from './summary.tsx';

export function RunPage({ task, run }: { task: TaskListItem; run: string }): VNode {
  const report = useResource<RunProgressReply>(runPath(task, run), (reply) =>
    isRunning(reply.run) ? SECOND : 5 * SECOND,
  );
  return (
    <>
      <Loaded resource={report} what="the run">
        {(data) => <Run task={task} report={data} />}
      </Loaded>
      {task.status !== 'NEW' && <History task={task} current={report.data?.run.id} />}
    </>
  );
}

function Run({ task, report }: { task: TaskListItem; report: RunProgressReply }): VNode {
  const { run, progress } = report;
  const details = detailsOf(report);
  return (
    <>
      <Card
        title={
          <>
            <bdi>{referenceTo(task)}</bdi> <StatusBadge status={run.status} />
          </>
        }
        aside={
          <span class="row">
            <TaskButton task={task} onStart={() => location.assign(`#${runPath(task)}`)} />
          </span>
        }
      >
        {run.cause && (
          <Note
            tone={run.status === 'ERROR' ? 'bad' : 'warn'}
            title={run.status === 'ERROR' ? 'Why it failed' : 'Why it ended'}
          >
            {run.cause}
            {task.retry > 0 && task.next_activation && (
              <div class="detail">
                Retry {task.retry} of {task.schedule.num_retries} starts{' '}
                <When time={task.next_activation} />.
              </div>
            )}
          </Note>
        )}
        {task.waiting_for && <Note tone="idle" title={`The task waits for ${task.waiting_for}`} />}
        <OutstandingChanges changes={report.outstanding_changes} />
        <Warnings title="Notices" texts={run.notices} />
        {run.status === 'NEW' ? (
          <Empty title="This task has not run yet">
            {task.next_activation && (
              <span>
                It starts <When time={task.next_activation} />.
              </span>
            )}
          </Empty>
        ) : (
          <>
            <Stages task={task} report={report} />
            <Summary report={report} facts={details.facts} />
          </>
        )}
        {run.type === 'repair' && run.status === 'RUNNING' && !!progress && (
          <Pace clusterId={run.cluster_id} progress={progress as RepairProgress} />
        )}
      </Card>
      {details.breakdowns
        .filter(({ parts }) => parts.length > 0)
        .map((breakdown) => (
          <BreakdownCard key={breakdown.title} breakdown={breakdown} live={isRunning(run)} />
        ))}
    </>
  );
}
