import { z } from 'zod';
import { invalid, notFound } from '../../../common/errors.ts';
import { normalizeUuid } from '../../../common/text/uuid.ts';
import {
  historyQuery,
  outstandingChange,
  runParams,
  runReply,
} from '../../../openapi/manager-api/run.ts';
import { anyProgress } from '../../../openapi/manager-api/task-types.ts';
import { taskParams } from '../../../openapi/manager-api/task.ts';
import type { Journal } from '../../cluster/journal.ts';
import { writeOutstanding } from '../../monitoring/outstanding-changes.ts';
import type { RunHistory } from '../../scheduler/run-history.ts';
import type { Runner } from '../../scheduler/runner.ts';
import type { TaskKinds } from '../../scheduler/task-kinds.ts';
import type { TaskRecords } from '../../scheduler/task-records.ts';
import { labelOf, type Run, type Task } from '../../scheduler/task.ts';
import type { Routes } from '../manager-api.ts';
import { writeRun } from '../wire/task.ts';
import { findTask, type TaskFinder } from './find-task.ts';
import { TASK_PATH } from './tasks.ts';

const tags = ['runs'];

const runProgress = z.object({
  run: runReply,
  progress: anyProgress,
  outstanding_changes: z.array(outstandingChange).optional(),
});

interface Needs extends TaskFinder {
  history: RunHistory;
  kinds: TaskKinds;
  runner: Runner;
  journal: Journal;
  records: TaskRecords;
}

export function runRoutes(needs: Needs): Routes {
  const { history, kinds, runner, journal, records } = needs;
  return async (app) => {
    app.get(
      `${TASK_PATH}/history`,
      {
        schema: {
          tags,
          summary: "List a task's runs, newest first",
          params: taskParams,
          querystring: historyQuery,
          response: { 200: z.array(runReply) },
        },
      },
      async ({ params, query: { limit = 10 } }) => {
        const task = await findTask(needs, params);
        return (await history.list(task, limit || undefined)).map((run) => writeRun(task, run));
      },
    );

    app.get(
      `${TASK_PATH}/:run`,
      {
        schema: {
          tags,
          summary: 'Read a run and its progress',
          params: runParams,
          response: { 200: runProgress },
        },
      },
      async ({ params }) => {
        const task = await findTask(needs, params);
        const kind = kinds.of(task);
        if (!kind.emptyProgress) throw invalid(`tasks of the type ${task.type} report no progress`);
        const run = await findRun(history, task, params.run);
        const changes = (await journal.outstanding(task.clusterId)).filter(({ owners }) =>
          owners.some(({ taskId }) => taskId === task.id),
        );
        return {
          run: writeRun(task, run),
          progress: run ? ((await runner.progress(task, run.id)) ?? null) : kind.emptyProgress(),
          outstanding_changes: writeOutstanding(changes, task.clusterId, records),
        };
      },
    );
  };
}

/** Undefined for the latest run of a task that has had none. */
async function findRun(
  history: RunHistory,
  task: Task,
  reference: string,
): Promise<Run | undefined> {
  const back = reference === 'latest' ? 0 : Number(/^~(\d{1,9})$/.exec(reference)?.[1]);
  if (back === 0) return task.latestRun;
  const id = normalizeUuid(reference);
  if (!id && Number.isNaN(back))
    throw invalid(`run: expected a run ID, latest or ~N, not ${reference}`);
  const run = id ? await history.find(task, id) : (await history.list(task, back + 1))[back];
  if (!run) throw notFound(`run ${reference} of ${labelOf(task)} not found`);
  return run;
}
