import { z } from 'zod';
import { failed, unavailable } from '../../../common/errors.ts';
import { systemClock } from '../../../common/time/clock.ts';
import { isRefusal, route, ScyllaRefusal, type ScyllaRest } from './rest.ts';

export const taskStatus = z.object({
  state: z.string(),
  error: z.string().default(''),
  progress_completed: z.number().default(0),
});

/** Waits for a task of ScyllaDB's task manager. An abort ends the task before it rejects. */
export async function awaitNodeTask(
  rest: ScyllaRest,
  id: string,
  signal: AbortSignal,
  onProgress: (completed: number) => void = () => undefined,
): Promise<void> {
  let abortSent = false;
  for (let pauseMs = 10; ; pauseMs = Math.min(pauseMs * 2, 1000)) {
    if (signal.aborted && !abortSent) {
      abortSent = true;
      await rest.send('POST', route`/task_manager/abort_task/${id}`).catch((error: unknown) => {
        // It has ended already, or cannot be aborted and is waited for.
        if (!(error instanceof ScyllaRefusal)) throw error;
      });
    }
    const status = await rest
      .get(route`/task_manager/task_status/${id}`, taskStatus)
      .catch((error: unknown) => {
        throw isRefusal(error, /task with id .* not found/)
          ? unavailable(`ScyllaDB no longer knows its task ${id}; it has probably restarted`)
          : error;
      });
    onProgress(status.progress_completed);
    if (status.state === 'done') return;
    if (status.state === 'failed') {
      signal.throwIfAborted();
      throw failed(`ScyllaDB's task ${id} failed: ${status.error}`);
    }
    await systemClock.sleep(pauseMs);
  }
}
