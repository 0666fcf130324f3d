import { invalid, messageOf, unavailable } from '../../../common/errors.ts';
import { proxyFor, throughProxy } from '../../../common/network/http-proxy.ts';
import { httpRequest } from '../../../common/network/http-request.ts';
import { SECOND } from '../../../common/time/duration.ts';
import { VERSION } from '../../../common/version.ts';
import type { Webhook } from './config.ts';
import type { WebhookEvent } from './event.ts';
import { messageFor } from './message.ts';

const TIMEOUT_MS = 15 * SECOND;
// These fault the message itself. Any other refusal may end when someone mends the receiver.
const REJECTIONS = new Set([400, 413, 422]);

/** One attempt. Rejects with `invalid` if another cannot help. No error holds the URL or the reply. */
export async function deliver(
  webhook: Webhook,
  event: WebhookEvent,
  now: number,
  signal: AbortSignal,
): Promise<void> {
  const status = await post(new URL(webhook.url), messageFor(webhook, event, now), signal).catch(
    (error: unknown) => {
      throw unavailable(messageOf(error));
    },
  );
  if (status >= 200 && status < 300) return;
  throw (REJECTIONS.has(status) ? invalid : unavailable)(`the receiver answered HTTP ${status}`);
}

async function post(
  url: URL,
  { headers, body }: ReturnType<typeof messageFor>,
  signal: AbortSignal,
): Promise<number> {
  const direct = {
    method: 'POST',
    headers: { ...headers, 'user-agent': `drydock/${VERSION}`, connection: 'close' },
    rejectUnauthorized: true,
    signal,
  };
  const proxy = proxyFor(url, process.env);
  const options = proxy ? await throughProxy(proxy, url, direct) : direct;
  return (await httpRequest(url.href, { ...options, body, timeoutMs: TIMEOUT_MS })).status;
}
