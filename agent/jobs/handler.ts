import type { z } from 'zod';
import type { Logger } from '../../common/service/logger.ts';
import type { Call, Job } from '../../openapi/node-api/operation.ts';

export interface CallContext {
  /** Aborted when the caller hangs up, or cancels the job. */
  signal: AbortSignal;
  /** Aborted when another server has taken the lead from the caller. */
  superseded?: AbortSignal;
  log: Logger;
}

export interface JobContext<Progress> extends CallContext {
  /** Gives the function that is asked for the progress whenever the server looks. */
  trackProgress: (current: () => Progress) => void;
}

export interface CallHandler {
  type: 'call';
  operation: Call;
  run(request: unknown, context: CallContext): Promise<unknown>;
}

export interface JobHandler {
  type: 'job';
  operation: Job;
  run(request: unknown, context: JobContext<unknown>): Promise<unknown>;
}

/** An operation with the code that carries it out. `run` is given a request that was validated. */
export type Handler = CallHandler | JobHandler;

export function handleCall<Request extends z.ZodType, Reply extends z.ZodType>(
  operation: Call<Request, Reply>,
  run: (request: z.output<Request>, context: CallContext) => Promise<NoInfer<z.input<Reply>>>,
): CallHandler {
  return { type: 'call', operation, run };
}

/** The job counts as ended when `run` settles, so on an abort it cleans up first and rejects last. */
export function handleJob<
  Request extends z.ZodType,
  Progress extends z.ZodType,
  Result extends z.ZodType,
>(
  operation: Job<Request, Progress, Result>,
  run: (
    request: z.output<Request>,
    context: JobContext<z.input<Progress>>,
  ) => Promise<NoInfer<z.input<Result>>>,
): JobHandler {
  return { type: 'job', operation, run };
}
