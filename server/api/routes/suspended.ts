import { z } from 'zod';
import { clusterParams as params } from '../../../openapi/manager-api/cluster.ts';
import { suspendDetails, suspendQuery } from '../../../openapi/manager-api/suspend.ts';
import { done } from '../../../openapi/manager-api/wire-values.ts';
import type { Journal } from '../../cluster/journal.ts';
import type { ClusterRegistry } from '../../cluster/registry.ts';
import { writeOutstanding } from '../../monitoring/outstanding-changes.ts';
import type { TaskRecords } from '../../scheduler/task-records.ts';
import type { Suspender } from '../../tasks/suspend/suspender.ts';
import type { Suspensions } from '../../tasks/suspend/suspensions.ts';
import { addWarnings } from '../http-app.ts';
import type { Routes } from '../manager-api.ts';

const PATH = '/cluster/:cluster/suspended';
const tags = ['suspension'];

interface Needs {
  clusters: ClusterRegistry;
  suspensions: Suspensions;
  suspender: Suspender;
  journal: Journal;
  records: TaskRecords;
}

export function suspendRoutes({
  clusters,
  suspensions,
  suspender,
  journal,
  records,
}: Needs): Routes {
  return async (app) => {
    app.get(
      PATH,
      {
        schema: {
          tags,
          summary: 'Whether the cluster is suspended',
          params,
          response: { 200: z.boolean() },
        },
      },
      async (request) =>
        suspensions.of((await clusters.find(request.params.cluster)).id) !== undefined,
    );

    app.get(
      `${PATH}/details`,
      {
        schema: {
          tags,
          summary: 'The suspension, and changes to the cluster that are outstanding',
          params,
          response: { 200: suspendDetails },
        },
      },
      async (request) => {
        const { id } = await clusters.find(request.params.cluster);
        const suspension = suspensions.of(id);
        return {
          suspended: suspension && (true as const),
          allow_task_type: suspension?.allowedType,
          outstanding_changes: writeOutstanding(await journal.outstanding(id), id, records),
        };
      },
    );

    app.put(
      PATH,
      {
        schema: {
          tags,
          summary: 'Suspend (true) or resume (false) the tasks of a cluster',
          params,
          querystring: suspendQuery,
          body: z.boolean(),
          response: done,
        },
      },
      async ({ params: { cluster }, query, body: suspended }, reply) => {
        const { id } = await clusters.find(cluster);
        const noContinue = query.no_continue;
        if (suspended) {
          const failIfRunning = query.suspend_policy === 'fail_if_running_tasks';
          const warnings = await suspender.suspend(id, {
            allowedType: query.allow_task_type,
            failIfRunning,
            noContinue,
          });
          addWarnings(reply, warnings);
        } else {
          const startMissed = query.start_tasks_missed_activation;
          await suspender.resume(id, { startTasks: query.start_tasks, startMissed, noContinue });
        }
        return reply.send();
      },
    );
  };
}
