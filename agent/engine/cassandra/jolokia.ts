import { z } from 'zod';
import { DrydockError, failed, invalid, messageOf, unavailable } from '../../../common/errors.ts';
import { httpRequest } from '../../../common/network/http-request.ts';
import { MINUTE } from '../../../common/time/duration.ts';
import type { CassandraConfig } from './config.ts';

export type JmxRequest =
  | { type: 'read'; mbean: string; attribute: string | string[] }
  | { type: 'exec'; mbean: string; operation: string; arguments: unknown[] }
  | { type: 'search'; mbean: string };

export function read(mbean: string, attribute: string | string[]): JmxRequest {
  return { type: 'read', mbean, attribute };
}

/** An overloaded operation must be given with its signature. */
export function exec(mbean: string, operation: string, ...args: unknown[]): JmxRequest {
  return { type: 'exec', mbean, operation, arguments: args };
}

export function search(pattern: string): JmxRequest {
  return { type: 'search', mbean: pattern };
}

const outcome = z.object({
  status: z.int(),
  value: z.unknown().optional(),
  error: z.string().optional(),
  error_type: z.string().optional(),
  stacktrace: z.string().optional(),
});
type Outcome = z.infer<typeof outcome>;

/** Cassandra answered with an error. */
export class JmxRefusal extends DrydockError {
  /** Either the node is starting, or the MBean is that of a table that does not exist. */
  readonly isMissingBean: boolean;

  constructor(request: JmxRequest, answer: Outcome) {
    const isMissingBean = answer.error_type?.endsWith('InstanceNotFoundException') ?? false;
    super(
      isMissingBean ? 'unavailable' : 'failed',
      isMissingBean
        ? `Cassandra has no ${request.mbean}; it may be starting`
        : `Cassandra refused ${nameOf(request)}: ${reasonOf(answer)}`,
    );
    this.isMissingBean = isMissingBean;
  }
}

function nameOf(request: JmxRequest): string {
  if (request.type === 'exec') return request.operation.replace(/\(.*/, '');
  return request.type === 'read' ? `to read ${String(request.attribute)}` : 'a search';
}

/** The message, and the root cause where only the stack trace has it. */
function reasonOf({ error = '', stacktrace = '' }: Outcome): string {
  const plain = (text: string): string =>
    text
      .replaceAll(/(?:[a-z]\w*\.)+[\w$]+(?:Exception|Error) ?: /g, '')
      .replaceAll(/\s+/g, ' ')
      .trim();
  const reason = plain(error);
  const cause = plain([...stacktrace.matchAll(/^Caused by: (.*)$/gm)].at(-1)?.[1] ?? '');
  return reason.includes(cause) ? reason : `${reason}: ${cause}`;
}

export interface CallOptions {
  /** For a call that blocks until its work is done. Others get a time limit. */
  blocks?: boolean;
}

/** The local node's JMX, through the Jolokia agent in its JVM. */
export class Jolokia {
  readonly #url: string;
  readonly #headers: Record<string, string> = { 'content-type': 'application/json' };

  constructor({ jolokia_url, jolokia_user, jolokia_password }: CassandraConfig) {
    this.#url = jolokia_url.replace(/\/?$/, '/');
    if (jolokia_user !== undefined) {
      const login = Buffer.from(`${jolokia_user}:${jolokia_password}`).toString('base64');
      this.#headers.authorization = `Basic ${login}`;
    }
  }

  async ask<Reply extends z.ZodType>(
    request: JmxRequest,
    reply: Reply,
    options?: CallOptions,
  ): Promise<z.output<Reply>> {
    const [answer] = await this.#post([request], options);
    return valueOf(request, answer, reply);
  }

  /** For an operation that returns nothing, and takes as long as its work. */
  async run(request: JmxRequest): Promise<void> {
    await this.ask(request, z.unknown(), { blocks: true });
  }

  /** Many requests in one exchange. With `ifMissing`, that stands for an MBean that is not there. */
  async askAll<Reply extends z.ZodType>(
    requests: JmxRequest[],
    reply: Reply,
    ifMissing?: z.output<Reply>,
  ): Promise<z.output<Reply>[]> {
    const answers = requests.length === 0 ? [] : await this.#post(requests);
    return requests.map((request, index) => {
      try {
        return valueOf(request, answers[index], reply);
      } catch (error) {
        if (ifMissing === undefined || !(error instanceof JmxRefusal && error.isMissingBean)) {
          throw error;
        }
        return ifMissing;
      }
    });
  }

  async #post(requests: JmxRequest[], { blocks }: CallOptions = {}): Promise<Outcome[]> {
    const config = { includeStackTrace: true };
    const answer = await httpRequest(this.#url, {
      method: 'POST',
      headers: this.#headers,
      body: JSON.stringify(requests.map((request) => ({ ...request, config }))),
      // On a kept connection, Jolokia's server holds each reply back for some 40 ms.
      agent: false,
      timeoutMs: blocks ? undefined : 5 * MINUTE,
    }).catch((error: unknown) => {
      throw unavailable(
        `Jolokia at ${this.#url} does not answer (${messageOf(error)}); check that Cassandra is running with the Jolokia agent`,
        error,
      );
    });
    if (answer.status === 401) {
      throw invalid(
        `Jolokia at ${this.#url} refused the login; check cassandra.jolokia_user and cassandra.jolokia_password in the agent's config`,
      );
    }
    try {
      return z.array(outcome).parse(JSON.parse(answer.body));
    } catch (error) {
      throw failed(
        `unexpected reply from Jolokia at ${this.#url} (HTTP ${answer.status}): ${answer.body.slice(0, 200)}`,
        error,
      );
    }
  }
}

function valueOf<Reply extends z.ZodType>(
  request: JmxRequest,
  answer: Outcome | undefined,
  reply: Reply,
): z.output<Reply> {
  if (answer && answer.status !== 200) throw new JmxRefusal(request, answer);
  const parsed = reply.safeParse(answer?.value);
  if (answer && parsed.success) return parsed.data;
  throw failed(
    `unexpected reply from Cassandra when asked ${nameOf(request)}: ${JSON.stringify(answer?.value)?.slice(0, 200)}`,
    parsed.error,
  );
}
