import { kindOf, messageOf } from '../../../common/errors.ts';
import type { Logger } from '../../../common/service/logger.ts';
import type { Clock } from '../../../common/time/clock.ts';
import { DAY, formatDuration, HOUR, MINUTE, SECOND } from '../../../common/time/duration.ts';
import { WakeableLoop } from '../../scheduler/wakeable-loop.ts';
import { defineCollection, type Store } from '../../store/store.ts';
import type { Webhook } from './config.ts';
import { deliver } from './deliver.ts';
import type { WebhookEvent } from './event.ts';

const FIRST_RETRY_MS = 10 * SECOND;
const LONGEST_RETRY_MS = 10 * MINUTE;
const GIVE_UP_AFTER_MS = 3 * DAY;
// Clears away the messages of a webhook that has been taken out of the config.
const EXPIRY = { ttlMs: 30 * DAY };

interface Waiting {
  event: WebhookEvent;
  queuedAt: number;
  position: number;
}

const outbox = defineCollection<Waiting>('webhook_outbox');

export interface OutboxParts {
  store: Store;
  clock: Clock;
  log: Logger;
}

/** One webhook's messages. They go out in order, and each stays in the store until it is taken. */
export class Outbox {
  readonly webhook: Webhook;
  readonly #parts: OutboxParts;
  readonly #loop = new WakeableLoop();
  #failures = 0;
  #retryAt = 0;

  constructor(parts: OutboxParts, webhook: Webhook) {
    this.#parts = { ...parts, log: parts.log.child({ webhook: webhook.name }) };
    this.webhook = webhook;
  }

  /** The oldest first. */
  async waiting(): Promise<Waiting[]> {
    const records = await this.#parts.store.list(outbox, this.webhook.name);
    return records.map(({ value }) => value).sort((a, b) => a.position - b.position);
  }

  /** Call it for one event at a time. One that is waiting already keeps its place. */
  async add(event: WebhookEvent): Promise<void> {
    const { store, clock } = this.#parts;
    if (!this.webhook.events.includes(event.type)) return;
    const waiting = await this.waiting();
    if (waiting.some((other) => other.event.id === event.id)) return;
    const message = { event, queuedAt: clock.now(), position: (waiting.at(-1)?.position ?? 0) + 1 };
    await store.put(outbox, this.webhook.name, event.id, message, EXPIRY);
    this.#loop.wake();
  }

  keepSending(signal: AbortSignal): Promise<void> {
    const { clock, log } = this.#parts;
    return this.#loop.run(clock, signal, async () => {
      const now = clock.now();
      if (now < this.#retryAt) return this.#retryAt;
      try {
        for (const message of await this.waiting()) await this.#send(message, signal);
        return now + HOUR;
      } catch (error) {
        if (signal.aborted) return now;
        const waitMs = Math.min(FIRST_RETRY_MS * 2 ** this.#failures++, LONGEST_RETRY_MS);
        log.warn(
          `cannot deliver a webhook message: ${messageOf(error)}; trying again in ${formatDuration(waitMs)}`,
        );
        return (this.#retryAt = clock.now() + waitMs);
      }
    });
  }

  async #send({ event, queuedAt }: Waiting, signal: AbortSignal): Promise<void> {
    const { store, clock, log } = this.#parts;
    const fields = { event: event.type, event_id: event.id };
    try {
      await deliver(this.webhook, event, clock.now(), signal);
      log.info(fields, 'webhook message delivered');
    } catch (error) {
      const isHopeless = kindOf(error) === 'invalid' || clock.now() - queuedAt >= GIVE_UP_AFTER_MS;
      if (signal.aborted || !isHopeless) throw error;
      log.error(fields, `gave up the webhook message "${event.message}": ${messageOf(error)}`);
    }
    await store.delete(outbox, this.webhook.name, event.id);
    this.#failures = 0;
  }
}
