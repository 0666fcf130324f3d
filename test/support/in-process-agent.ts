import { addAbortListener } from 'node:events';
import { pino } from 'pino';
import { createDispatcher } from '../../agent/api/dispatcher.ts';
import type { Handler } from '../../agent/jobs/handler.ts';
import { JobTable } from '../../agent/jobs/job-table.ts';
import { AgentClient } from '../../server/cluster/agent-client.ts';

export const silentLog = pino({ level: 'silent' });

/** The real client, validation and job table around these handlers, with JSON but without HTTP. */
export function inProcessAgent(address: string, handlers: Handler[]) {
  const start = () => createDispatcher(handlers, new JobTable(silentLog));
  let dispatch = start();
  const overTheWire = (value: unknown) => JSON.parse(JSON.stringify(value));
  const client = new AgentClient(
    address,
    async (path, body, { signal = new AbortController().signal }) => {
      signal.throwIfAborted();
      // As over HTTP, a caller who hangs up does not wait for the reply.
      const reply = await new Promise((resolve, reject) => {
        const hangUp = addAbortListener(signal, () => reject(signal.reason));
        Promise.resolve(dispatch(path, overTheWire(body), { signal, log: silentLog }))
          .then(resolve, reject)
          .finally(() => hangUp[Symbol.dispose]());
      });
      return overTheWire(reply);
    },
  );
  return Object.assign(client, { forgetJobs: () => void (dispatch = start()) });
}
