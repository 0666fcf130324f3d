import { Agent } from 'node:https';
import { createSecureContext, type SecureContext } from 'node:tls';
import { z } from 'zod';
import { durationValue } from '../../common/config/config-values.ts';
import { codeOf, DrydockError, failed, messageOf, unavailable } from '../../common/errors.ts';
import { formatHostPort } from '../../common/network/address.ts';
import {
  httpRequest,
  type HttpReply,
  type HttpRequest,
} from '../../common/network/http-request.ts';
import { systemClock } from '../../common/time/clock.ts';
import { SECOND } from '../../common/time/duration.ts';
import { agentError, EPOCH_HEADER, NODE_API_PREFIX } from '../../openapi/node-api/operation.ts';
import type { Mandate } from '../store/mandate.ts';
import type { AgentTransport, SendOptions } from './agent-client.ts';

const backoffConfig = z
  .strictObject({
    wait_min: durationValue.prefault('1s'),
    wait_max: durationValue.prefault('30s'),
    max_retries: z.int().min(0).default(9),
    multiplier: z.number().min(0).default(2),
    jitter: z.number().min(0).max(1).default(0.2),
  })
  .prefault({});

/** The server's `agent_client` section. The keys after `backoff` have no effect. */
export const agentClientConfig = z
  .strictObject({
    timeout: durationValue.prefault('30s'),
    ca_file: z.string().default(''),
    /** By default all clusters are pinned but the Operator's. */
    pin_certificates: z.boolean().optional(),
    backoff: backoffConfig,
    max_timeout: durationValue.optional(),
    list_timeout: durationValue.optional(),
    interactive_backoff: backoffConfig,
    pool_decay_duration: durationValue.optional(),
  })
  .prefault({});
export type AgentClientConfig = z.output<typeof agentClientConfig>;

export interface AgentEndpoint extends Pick<HttpRequest, 'verify'> {
  ca?: string;
  host: string;
  port: number;
  authToken: string;
}

/** The agent turned the token down. */
export class AgentRefusedToken extends DrydockError {
  constructor() {
    super(
      'failed',
      'the agent refused the auth token; give the auth_token of its config file as --auth-token to "sctool cluster add" or "sctool cluster update"',
    );
  }
}

/** The agent is not known to be who it should be, so it was sent nothing. */
export class UntrustedAgent extends DrydockError {
  constructor(message: string) {
    super('failed', message);
  }
}

/** Pooled HTTPS connections to agents. */
export class AgentConnections {
  readonly #config: AgentClientConfig;
  // Each endpoint judges certificates itself, and a resumed TLS session would show it none. Idle
  // sockets close before the agent would close them, so that no request is sent into a closing one.
  readonly #pool = new Agent({
    keepAlive: true,
    timeout: 30 * SECOND,
    rejectUnauthorized: false,
    maxCachedSessions: 0,
  });
  /** By CA. Without one, each connection would make its own. */
  readonly #contexts = new Map<AgentEndpoint['ca'], SecureContext>();

  /** Of a server that is one of several. */
  readonly mandate?: Mandate;

  constructor(config: AgentClientConfig, mandate?: Mandate) {
    this.#config = config;
    this.mandate = mandate;
  }

  transport(endpoint: AgentEndpoint): AgentTransport {
    return async (path, body, options) =>
      readReply(await this.#post(endpoint, path, body, options));
  }

  close(): void {
    this.#pool.destroy();
  }

  #contextFor(ca: string | undefined): SecureContext {
    const context = this.#contexts.get(ca) ?? createSecureContext({ ca });
    this.#contexts.set(ca, context);
    return context;
  }

  async #post(
    endpoint: AgentEndpoint,
    path: string,
    body: unknown,
    options: SendOptions,
  ): Promise<HttpReply> {
    const { wait_min, wait_max, max_retries, multiplier, jitter } = this.#config.backoff;
    for (let retries = 0; ; retries++) {
      this.mandate?.assertHeld();
      try {
        return await httpRequest(`https://${formatHostPort(endpoint)}${NODE_API_PREFIX}${path}`, {
          method: 'POST',
          agent: this.#pool,
          ca: endpoint.ca,
          secureContext: this.#contextFor(endpoint.ca),
          verify: endpoint.verify,
          headers: {
            authorization: `Bearer ${endpoint.authToken}`,
            'content-type': 'application/json',
            ...(this.mandate && {
              [EPOCH_HEADER]: `${this.mandate.stateId}/${this.mandate.epoch}`,
            }),
          },
          body: JSON.stringify(body),
          signal: options.signal,
          timeoutMs: options.timeoutMs ?? this.#config.timeout,
        });
      } catch (error) {
        options.signal?.throwIfAborted();
        if (error instanceof UntrustedAgent) throw error;
        // A pooled socket dies with a restarted agent, which says nothing about the new one.
        if (retries === 0 && ['ECONNRESET', 'EPIPE'].includes(codeOf(error) ?? '')) continue;
        if (options.once || retries >= max_retries) {
          throw unavailable(
            `cannot reach the agent on port ${endpoint.port} (${messageOf(error)}); check that scylla-manager-agent is running there`,
            error,
          );
        }
        const waitMs = Math.min(wait_min * multiplier ** retries, wait_max);
        await systemClock.sleep(waitMs * (1 + jitter * (2 * Math.random() - 1)), options.signal);
      }
    }
  }
}

function readReply({ status, body }: HttpReply): unknown {
  if (status === 401) throw new AgentRefusedToken();
  let reply: unknown;
  try {
    reply = JSON.parse(body);
  } catch {
    reply = undefined;
  }
  if (status === 200 && reply !== undefined) return reply;
  const error = agentError.safeParse(reply);
  if (error.success) throw new DrydockError(error.data.kind, error.data.message);
  throw failed(
    `the program that answered (HTTP ${status}) is not a Drydock agent; replace ScyllaDB Manager's agent on this node`,
  );
}
