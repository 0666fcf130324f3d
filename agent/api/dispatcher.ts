import type { z } from 'zod';
import { failed, invalid } from '../../common/errors.ts';
import { VERSION } from '../../common/version.ts';
import {
  cancelJobsRequest,
  forgetJobRequest,
  startJobRequest,
  watchJobRequest,
} from '../../openapi/node-api/operation.ts';
import type { CallContext, Handler } from '../jobs/handler.ts';
import type { JobTable } from '../jobs/job-table.ts';

/** Answers a request to a path of the agent API, whatever carried it. */
export type Dispatcher = (path: string, body: unknown, context: CallContext) => Promise<unknown>;

export function createDispatcher(handlers: readonly Handler[], jobs: JobTable): Dispatcher {
  const byName = new Map(handlers.map((handler) => [handler.operation.name, handler]));

  async function startJob(body: unknown, { superseded }: CallContext): Promise<unknown> {
    const { id, name, attempt, request } = validate(startJobRequest, body);
    const handler = byName.get(name);
    if (handler?.type !== 'job') throw unknownOperation(name);
    await jobs.start(
      id,
      attempt,
      handler,
      validate(handler.operation.request, request),
      superseded,
    );
    return jobs.watch(id, 0);
  }

  function cancelJobs(body: unknown): unknown {
    const which = validate(cancelJobsRequest, body);
    const running = jobs
      .runningIds()
      .filter((id) => ('id' in which ? id === which.id : id.startsWith(which.idPrefix)));
    for (const id of running) jobs.cancel(id);
    return { running };
  }

  return async (path, body, context) => {
    context.superseded?.throwIfAborted();
    switch (path) {
      case '/jobs/start':
        return startJob(body, context);
      case '/jobs/watch': {
        const { id, waitMs } = validate(watchJobRequest, body);
        return jobs.watch(id, waitMs);
      }
      case '/jobs/cancel':
        return cancelJobs(body);
      case '/jobs/forget':
        jobs.forget(validate(forgetJobRequest, body).id);
        return {};
      default: {
        const handler = byName.get(path.replace('/calls/', ''));
        if (handler?.type !== 'call') throw unknownOperation(path);
        return handler.run(validate(handler.operation.request, body), context);
      }
    }
  };
}

function validate<Schema extends z.ZodType>(schema: Schema, body: unknown): z.output<Schema> {
  const parsed = schema.safeParse(body);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  throw invalid(`the agent cannot use the request: ${issue?.path.join('.')}: ${issue?.message}`);
}

export function unknownOperation(name: string): Error {
  return failed(
    `the agent (release ${VERSION}) does not know ${name}; run the same release on the server and the agents`,
  );
}
