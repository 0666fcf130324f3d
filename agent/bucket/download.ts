import { Readable } from 'node:stream';
import { DrydockError, failed, messageOf, unavailable } from '../../common/errors.ts';
import type { GetOptions } from './bucket.ts';
import type { Download, Driver } from './driver.ts';
import { gather } from './gather.ts';
import { waitToRetry, type RetryPolicy } from './retry.ts';

/** An object's bytes, asking again from where a connection broke. */
export async function* download(
  driver: Driver,
  key: string,
  policy: RetryPolicy,
  { signal, rateLimiter, onProgress, buffer }: GetOptions,
): AsyncGenerator<Buffer> {
  let first: Download | undefined;
  let offset = 0;
  for (let failures = 1; ; failures++) {
    try {
      signal?.throwIfAborted();
      const reply = await driver.read(key, offset, { signal, buffer });
      first ??= reply;
      const { body } = reply;
      const chunks = buffer && body instanceof Readable ? gather(body, buffer) : body;
      for await (const chunk of chunks as AsyncIterable<Buffer>) {
        signal?.throwIfAborted();
        if (reply.version !== first.version) throw failed('it was replaced while it was read');
        if (offset + chunk.length > first.size) {
          throw failed(`the store sent more than the ${first.size} bytes that it announced`);
        }
        await rateLimiter?.take(chunk.length, signal);
        offset += chunk.length;
        failures = 1;
        onProgress?.(chunk.length);
        yield chunk;
      }
      if (offset === first.size) return;
      throw unavailable(`the store sent only ${offset} of ${first.size} bytes`);
    } catch (error) {
      // Drivers classify what they throw; anything else is a body that broke off.
      const isBreak = !(error instanceof DrydockError);
      if (isBreak && offset === first?.size && !signal?.aborted) return;
      const cause = isBreak ? unavailable(`the transfer broke: ${messageOf(error)}`, error) : error;
      await waitToRetry(policy, failures, cause, signal);
    }
  }
}
