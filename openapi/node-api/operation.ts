import { z } from 'zod';
import { ERROR_KINDS } from '../../common/errors.ts';

/** Raised whenever a server could misread an agent of another release, or the reverse. */
export const NODE_API_VERSION = 1;
const NODE_API_ROOT = '/drydock';
export const NODE_API_PREFIX = `${NODE_API_ROOT}/v${NODE_API_VERSION}`;

/** Sent by a server that leads several: `<ID of their shared state>/<epoch of its lease>`. */
export const EPOCH_HEADER = 'drydock-epoch';

/** A request that the agent answers at once. It is sent again if the reply is lost, so it must repeat safely. */
export interface Call<Request extends z.ZodType = z.ZodType, Reply extends z.ZodType = z.ZodType> {
  /** The last part of its path, such as `describe-node`. */
  name: string;
  summary: string;
  request: Request;
  reply: Reply;
  /** For a call that may take longer than `agent_client.timeout`. */
  timeoutMs?: number;
}

/** Work that the agent does in the background, under an ID that the caller chooses. */
export interface Job<
  Request extends z.ZodType = z.ZodType,
  Progress extends z.ZodType = z.ZodType,
  Result extends z.ZodType = z.ZodType,
> {
  name: string;
  summary: string;
  request: Request;
  progress: Progress;
  result: Result;
  /** It can delete from a bucket, so it ends when another server takes the lead. */
  deletes?: boolean;
}

export function defineCall<Request extends z.ZodType, Reply extends z.ZodType>(
  call: Call<Request, Reply>,
): Call<Request, Reply> {
  return call;
}

export function defineJob<
  Request extends z.ZodType,
  Progress extends z.ZodType,
  Result extends z.ZodType,
>(job: Job<Request, Progress, Result>): Job<Request, Progress, Result> {
  return job;
}

/** For an operation that takes, reports or returns nothing. */
export const nothing = z.object({});

export const agentError = z.object({ kind: z.enum(ERROR_KINDS), message: z.string() });

/** `POST /jobs/start` */
export const startJobRequest = z.object({
  id: z.string().min(1).max(1024),
  name: z.string(),
  /** The same for a request that is sent again, and new for a new attempt at the work. */
  attempt: z.string(),
  request: z.unknown(),
});

/** `POST /jobs/watch`: answers when the job ends, or after `waitMs` with its progress. */
export const watchJobRequest = z.object({ id: z.string(), waitMs: z.int().min(0).max(60_000) });

/** `POST /jobs/cancel`: asks jobs to end, and answers with those that have not yet. */
export const cancelJobsRequest = z.union([
  z.object({ id: z.string() }),
  z.object({ idPrefix: z.string().min(1) }),
]);
export const cancelJobsReply = z.object({ running: z.array(z.string()) });

/** `POST /jobs/forget`: drops a finished job's outcome. */
export const forgetJobRequest = z.object({ id: z.string() });

export const jobStatus = z.object({
  state: z.enum(['running', 'done', 'failed', 'unknown']),
  progress: z.unknown().optional(),
  result: z.unknown().optional(),
  error: agentError.optional(),
});
export type JobStatus = z.infer<typeof jobStatus>;
