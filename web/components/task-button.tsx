import type { VNode } from 'preact';
import { referenceTo } from '../../common/text/task-reference.ts';
import type { TaskListItem } from '../../openapi/manager-api/task.ts';
import { isRunning } from '../../openapi/manager-api/wire-constants.ts';
import { put, withQuery } from '../api/client.ts';
import { taskPath } from '../api/paths.ts';
import { ConfirmButton, type Question } from './confirm.tsx';

/** Stops a task that runs or waits to, and starts any other. */
export function TaskButton({ task, onStart }: { task: TaskListItem; onStart?: () => void }): VNode {
  const question =
    isRunning(task) || task.status === 'WAITING' ? stopping(task) : starting(task, onStart);
  return (
    <>
      {task.retry > 0 && question.verb === 'Start' && <ConfirmButton question={stopping(task)} />}
      <ConfirmButton question={question} disabled={task.status === 'STOPPING'} />
    </>
  );
}

function isRestore({ type }: TaskListItem): boolean {
  return type === 'restore' || type === '1_1_restore';
}

function starting(task: TaskListItem, onStart?: () => void): Question {
  const mayContinue = task.status !== 'NEW' && task.status !== 'DONE';
  return {
    verb: 'Start',
    subject: referenceTo(task),
    consequence: [
      mayContinue ? 'It runs now, and continues its unfinished work where it can.' : 'It runs now.',
      isRestore(task) && " A restore writes the backup's rows into the live tables.",
    ],
    options: mayContinue
      ? { afresh: { label: 'Discard the unfinished work and start afresh' } }
      : {},
    async act(isChecked) {
      await put(withQuery(`${taskPath(task)}/start`, { continue: !isChecked('afresh') }));
      onStart?.();
    },
  };
}

function stopping(task: TaskListItem): Question {
  return {
    verb: 'Stop',
    subject: referenceTo(task),
    consequence: [
      'The run ends and is not retried. Finished work is kept for the next start.',
      isRestore(task) &&
        ' Tombstone collection stays off and views stay dropped until the restore is finished or rolled back.',
    ],
    options: {
      disable: { label: 'Also take the task off its schedule' },
    },
    act: (isChecked) => put(withQuery(`${taskPath(task)}/stop`, { disable: isChecked('disable') })),
  };
}
