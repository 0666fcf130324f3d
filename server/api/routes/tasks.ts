import { z } from 'zod';
import { invalid, unavailable } from '../../../common/errors.ts';
import type { Clock } from '../../../common/time/clock.ts';
import { clusterParams } from '../../../openapi/manager-api/cluster.ts';
import { anyTarget } from '../../../openapi/manager-api/task-types.ts';
import {
  listTasksQuery,
  startTaskQuery,
  stopTaskQuery,
  taskListItem,
  taskParams as params,
  taskReply,
  taskRequest as body,
  taskType,
} from '../../../openapi/manager-api/task.ts';
import { RESUME_TASK_ID } from '../../../openapi/manager-api/wire-constants.ts';
import { writeTime } from '../../../openapi/manager-api/wire-times.ts';
import { created, done, orAbsent } from '../../../openapi/manager-api/wire-values.ts';
import { OPERATOR_OWNER_LABEL, type ClusterSettings } from '../../cluster/cluster-settings.ts';
import { firstStartTimes, repeats } from '../../scheduler/schedule.ts';
import { UnfitForCluster } from '../../scheduler/task-service.ts';
import { guardTask } from '../access/task-access.ts';
import { addWarnings, clientGone } from '../http-app.ts';
import { API_PREFIX, type Routes } from '../manager-api.ts';
import { checkOverlaps } from '../wire/schedule.ts';
import { readTask, writeTask } from '../wire/task.ts';
import { findTask, type TaskFinder } from './find-task.ts';
import { listTasks, SHOWN_ACTIVATIONS, type TaskListNeeds } from './task-list.ts';

export const TASK_PATH = '/cluster/:cluster/task/:type/:task';
const tags = ['tasks'];

interface Needs extends TaskFinder, TaskListNeeds {
  clock: Clock;
}

export function taskRoutes(needs: Needs): Routes {
  const { clusters, tasks, clock } = needs;
  return async (app) => {
    app.get(
      '/cluster/:cluster/tasks',
      {
        schema: {
          tags,
          summary: 'List tasks; null if there are none',
          params: clusterParams,
          querystring: listTasksQuery,
          response: { 200: z.array(taskListItem).nullable() },
        },
      },
      async (request) =>
        listTasks(needs, (await clusters.find(request.params.cluster)).id, request.query),
    );

    app.post(
      '/cluster/:cluster/tasks',
      { schema: { tags, summary: 'Add a task', params: clusterParams, body, response: created } },
      async (request, reply) => {
        const { cluster } = request.params;
        const settings = await clusters.find(cluster);
        if (request.body.id) throw invalid('id: a new task gets its ID from the server');
        if (!request.body.type) throw invalid('type: missing');
        const definition = readTask(request.body, request.body.type);
        guardTask(request.caller, definition.properties, 'define');
        const overlaps = checkOverlaps(definition.schedule);
        const { task, warnings } = await tasks
          .create(settings.id, definition, clientGone(reply))
          .catch(askingToRetry(settings));
        addWarnings(reply, [...overlaps, ...warnings]);
        const path = `/cluster/${encodeURIComponent(cluster)}/task/${task.type}/${task.id}`;
        return reply.code(201).header('location', `${API_PREFIX}${path}`).send();
      },
    );

    app.get(
      '/cluster/:cluster/tasks/:type/target',
      {
        exposeHeadRoute: false,
        schema: {
          tags,
          summary: 'Dry run: the plan of the task in the body',
          params: clusterParams.extend({ type: taskType }),
          body,
          response: { 200: anyTarget },
        },
      },
      async (request, reply) => {
        const { id: clusterId } = await clusters.find(request.params.cluster);
        const definition = readTask(request.body, request.body.type || request.params.type);
        guardTask(request.caller, definition.properties, 'define');
        const { schedule } = definition;
        const overlaps = checkOverlaps(schedule);
        const plan = (await tasks.preview(
          clusterId,
          definition,
          clientGone(reply),
          request.body.id || undefined,
        )) as {
          warnings?: string[];
        };
        const warnings = [...overlaps, ...(plan.warnings ?? [])];
        const now = clock.now();
        const starts = firstStartTimes(schedule, now, SHOWN_ACTIVATIONS);
        const runsOnceNow = !repeats(schedule) && starts[0] === now;
        return {
          ...plan,
          next_activations: runsOnceNow ? undefined : starts.map(writeTime),
          warnings: orAbsent(warnings),
        };
      },
    );

    app.get(
      TASK_PATH,
      { schema: { tags, summary: 'Read a task', params, response: { 200: taskReply } } },
      async (request) => writeTask(await findTask(needs, request.params)),
    );

    app.put(
      TASK_PATH,
      { schema: { tags, summary: 'Replace a task', params, body, response: { 200: taskReply } } },
      async (request, reply) => {
        const before = await findTask(needs, request.params);
        if (before.id === RESUME_TASK_ID) {
          throw invalid(
            'suspend/resume cannot be updated: resume the cluster and suspend it again',
          );
        }
        const definition = readTask(request.body, before.type);
        for (const { properties } of [before, definition])
          guardTask(request.caller, properties, 'define');
        const overlaps = checkOverlaps(definition.schedule);
        const settings = await clusters.find(before.clusterId);
        const { task, warnings } = await tasks
          .update(before, definition, clientGone(reply))
          .catch(askingToRetry(settings));
        addWarnings(reply, [...overlaps, ...warnings]);
        return writeTask(task);
      },
    );

    app.delete(
      TASK_PATH,
      { schema: { tags, summary: 'Stop and delete a task', params, response: done } },
      async (request, reply) => {
        await tasks.delete(await findTask(needs, request.params));
        return reply.send();
      },
    );

    app.put(
      `${TASK_PATH}/start`,
      {
        schema: {
          tags,
          summary: 'Start a task now',
          params,
          querystring: startTaskQuery,
          response: done,
        },
      },
      async (request, reply) => {
        const fromScratch = request.query.continue === false;
        const task = await findTask(needs, request.params);
        guardTask(request.caller, task.properties, 'start');
        await tasks.start(task, { fromScratch });
        return reply.send();
      },
    );

    app.put(
      `${TASK_PATH}/stop`,
      {
        schema: {
          tags,
          summary: 'Stop a task; answers before its run has ended',
          params,
          querystring: stopTaskQuery,
          response: done,
        },
      },
      async (request, reply) => {
        await tasks.stop(await findTask(needs, request.params), {
          disable: request.query.disable === true,
        });
        return reply.send();
      },
    );
  };
}

/** The Operator never repeats a call that got a 400, and may well ask before a keyspace or bucket exists. */
function askingToRetry({ labels }: Pick<ClusterSettings, 'labels'>): (error: unknown) => never {
  return (error) => {
    const mayPass = error instanceof UnfitForCluster && labels?.[OPERATOR_OWNER_LABEL];
    throw mayPass ? unavailable(error.message, error) : error;
  };
}
