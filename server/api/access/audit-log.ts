import type { FastifyInstance, FastifyRequest } from 'fastify';
import { inContext, messageOf } from '../../../common/errors.ts';
import type { Logger } from '../../../common/service/logger.ts';
import type { Clock } from '../../../common/time/clock.ts';
import { DAY } from '../../../common/time/duration.ts';
import type { AuditEntry } from '../../../openapi/manager-api/access.ts';
import { defineCollection, type Store } from '../../store/store.ts';
import { onlyReads } from './access-control.ts';

/** A partition for each UTC day. */
const entries = defineCollection<AuditEntry>('audit');

const TEXT_LIMIT = 4096;
const SECRET_KEY = /token|password|secret|key_file|access_key/i;

export interface AuditFilter {
  since?: number;
  until?: number;
  user?: string;
  limit: number;
}

interface Keyed {
  key: string;
  entry: AuditEntry;
}

/** Who asked for which change, and what came of it. */
export class AuditLog {
  readonly #store: Store;
  readonly #clock: Clock;
  readonly #log: Logger;
  readonly #retentionMs: number;
  #sequence = 0;

  constructor(parts: { store: Store; clock: Clock; log: Logger }, retentionMs: number) {
    this.#store = parts.store;
    this.#clock = parts.clock;
    this.#log = parts.log;
    this.#retentionMs = retentionMs;
  }

  /** Records the app's changes. Unknown callers are left out, so that they cannot fill the store. */
  watch(app: FastifyInstance): void {
    const begun = new WeakMap<FastifyRequest, Keyed>();
    const isChange = (request: FastifyRequest): boolean =>
      !onlyReads(request) && !request.is404 && request.caller !== undefined;

    // Written first, so that no change goes unrecorded if the server dies while making it.
    app.addHook('preHandler', async (request) => {
      if (!isChange(request)) return;
      const record = this.#describe(request);
      await this.#write(record).catch((error: unknown) => {
        throw inContext('nothing was changed, because the audit log cannot be written', error);
      });
      begun.set(request, record);
    });

    app.addHook('onError', async (request, _reply, { statusCode }) => {
      if (isChange(request) && statusCode === 403) begun.set(request, this.#describe(request));
    });

    app.addHook('onSend', async (request, reply) => {
      const record = begun.get(request);
      if (!record) return;
      record.entry.status = reply.statusCode;
      record.entry.created = reply.getHeader('location')?.toString();
      this.#log.info({ audit: record.entry }, 'audit');
      await this.#write(record).catch((error: unknown) =>
        this.#log.error(`cannot write the audit log: ${messageOf(error)}`),
      );
    });
  }

  /** Newest first. */
  async list({ since = 0, until = Infinity, user, limit }: AuditFilter): Promise<AuditEntry[]> {
    const now = this.#clock.now();
    const [from, to] = [Math.max(since, now - this.#retentionMs), Math.min(until, now + DAY)];
    const found: AuditEntry[] = [];
    for (let day = to - (to % DAY); day + DAY > from && found.length < limit; day -= DAY) {
      const partition = dayOf(new Date(day).toISOString());
      for (const { value } of await this.#store.list(entries, partition, { reverse: true })) {
        const time = Date.parse(value.time);
        if (time >= from && time <= to && (!user || value.user === user)) found.push(value);
      }
    }
    return found.slice(0, limit);
  }

  #describe({ caller, method, url, body, id }: FastifyRequest): Keyed {
    const time = new Date(this.#clock.now()).toISOString();
    return {
      key: `${time} ${String(this.#sequence++).padStart(12, '0')} ${id}`,
      entry: {
        time,
        user: caller.name,
        role: caller.role,
        address: caller.address,
        method,
        url: url.slice(0, TEXT_LIMIT),
        body: body === undefined ? undefined : JSON.stringify(body, mask).slice(0, TEXT_LIMIT),
        trace_id: id,
      },
    };
  }

  #write({ key, entry }: Keyed): Promise<void> {
    return this.#store.put(entries, dayOf(entry.time), key, entry, { ttlMs: this.#retentionMs });
  }
}

function dayOf(isoTime: string): string {
  return isoTime.slice(0, 10);
}

function mask(key: string, value: unknown): unknown {
  return value && SECRET_KEY.test(key) ? '***' : value;
}
