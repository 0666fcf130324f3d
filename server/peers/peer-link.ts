import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { createServer, type Server } from 'node:https';
import type { AddressInfo } from 'node:net';
import { connect, type TLSSocket } from 'node:tls';
import type { FastifyInstance } from 'fastify';
import { failed, messageOf } from '../../common/errors.ts';
import { formatHostPort, type HostPort } from '../../common/network/address.ts';
import { DRAIN_LIMIT_MS, type Apis, type Ports } from '../api/listeners.ts';
import type { Term } from '../leadership/term.ts';
import type { ServerKey } from '../store/server-key.ts';

/** Which of its listeners a server received the request on. */
export const LISTENER_HEADER = 'x-drydock-listener';
export type Listener = 'manager' | 'metrics';

// TLS with a key from the shared key file: each end proves itself, and no certificate is needed.
const TLS = { minVersion: 'TLSv1.3', ciphers: 'TLS_AES_128_GCM_SHA256' } as const;
const KEY_PURPOSE = 'peer link';

/** Succeeds only if the server there leads, is ready, and has the same key. */
export async function connectToPeer(
  at: HostPort,
  key: ServerKey,
  signal: AbortSignal,
): Promise<TLSSocket> {
  const socket = connect({
    ...TLS,
    ...at,
    pskCallback: () => ({ identity: 'drydock', psk: key.derive(KEY_PURPOSE) }),
    // A peer that offers a certificate in place of the key is trusted by no authority.
    ca: [],
    checkServerIdentity: () => undefined,
  });
  try {
    await once(socket, 'secureConnect', { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

interface Service {
  term: Term;
  apps: Record<Listener, FastifyInstance>;
  metrics: Apis['metrics'];
  replies: Set<ServerResponse>;
}

/** Where the leader takes the requests that any server, itself included, passes on. */
export class PeerPort {
  readonly #server: Server;
  #service?: Service;

  constructor(key: ServerKey) {
    const pskCallback = (): Buffer | null => (this.#current ? key.derive(KEY_PURPOSE) : null);
    this.#server = createServer({ ...TLS, pskCallback }, (request, reply) =>
      this.#answer(request, reply),
    );
  }

  /** Of the tasks and clusters, while this server leads. */
  get metrics(): Apis['metrics'] | undefined {
    return this.#current?.metrics;
  }

  /** Gives the port taken. An empty host is every interface. */
  async listen(at: HostPort): Promise<number> {
    await once(this.#server.listen(at.port, at.host || undefined), 'listening').catch(
      (error: unknown) => {
        throw failed(
          `cannot listen on ${formatHostPort(at)} (${messageOf(error)}); free the port, or change "high_availability.peer_listen" in the config file`,
          error,
        );
      },
    );
    return (this.#server.address() as AddressInfo).port;
  }

  /** What stands for the server's own ports during the term. */
  during(term: Term): Ports {
    let service: Service | undefined;
    return {
      open: async ({ managerApi, metricsApi, metrics }) => {
        await metricsApi.ready();
        const apps = { manager: await managerApi(), metrics: metricsApi };
        this.#service = service = { term, apps, metrics, replies: new Set() };
      },
      close: async () => {
        if (!service) return;
        if (this.#service === service) this.#service = undefined;
        await drain(service);
      },
    };
  }

  close(): void {
    this.#server.close().closeAllConnections();
  }

  get #current(): Service | undefined {
    return this.#service?.term.isHeld ? this.#service : undefined;
  }

  #answer(request: IncomingMessage, reply: ServerResponse): void {
    const service = this.#current;
    if (!service) return void reply.destroy();
    service.replies.add(reply.once('close', () => service.replies.delete(reply)));
    const listener = request.headers[LISTENER_HEADER] === 'metrics' ? 'metrics' : 'manager';
    service.apps[listener].routing(request, reply);
  }
}

async function drain({ term, apps, replies }: Service): Promise<void> {
  const cutOff = new AbortController();
  const timer = setTimeout(() => cutOff.abort(), DRAIN_LIMIT_MS);
  const signal = AbortSignal.any([term.ended, cutOff.signal]);
  await Promise.allSettled(Array.from(replies, (reply) => once(reply, 'close', { signal })));
  clearTimeout(timer);
  for (const reply of replies) reply.destroy();
  await Promise.all(Object.values(apps).map((app) => app.close()));
}
