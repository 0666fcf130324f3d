import http from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import { createSecureContext } from 'node:tls';
import { readPem } from '../../common/network/tls.ts';
import { formatDuration } from '../../common/time/duration.ts';
import type { BucketConfig } from './config.ts';
import { throughProxy } from './proxy.ts';
import { withTaps } from './socket-taps.ts';
import type { TransferMetrics } from './transfer-metrics.ts';

/** Kept-alive connections for every provider, with the `rclone` section's TLS and time limits. */
export interface Connections {
  http: http.Agent;
  https: https.Agent;
  idleTimeoutMs: number;
  userAgent: string | undefined;
}

export async function createConnections(
  config: BucketConfig['rclone'],
  metrics: TransferMetrics,
): Promise<Connections> {
  const pem = (key: 'ca_cert' | 'client_cert' | 'client_key'): Promise<string> | undefined =>
    config[key] === undefined ? undefined : readPem(`rclone.${key}`, config[key]);
  const secure = new https.Agent({
    keepAlive: true,
    // Otherwise each new connection reads the certificates again.
    secureContext: createSecureContext({
      ca: await pem('ca_cert'),
      cert: await pem('client_cert'),
      key: await pem('client_key'),
    }),
    rejectUnauthorized: !config.insecure_skip_verify,
  });
  return {
    http: watched(withTaps(new http.Agent({ keepAlive: true })), config, metrics),
    https: watched(throughProxy(withTaps(secure), config.connect_timeout), config, metrics),
    idleTimeoutMs: config.timeout,
    userAgent: config.user_agent,
  };
}

type AddRequest = (request: http.ClientRequest, options: unknown) => void;

// Each SDK has its own idea of time limits, or none. All their requests pass through here.
function watched<Agent extends http.Agent>(
  agent: Agent,
  config: BucketConfig['rclone'],
  metrics: TransferMetrics,
): Agent {
  const addRequest = (agent as Agent & { addRequest: AddRequest }).addRequest.bind(agent);
  const addWatchedRequest: AddRequest = (request, options) => {
    const { host, method } = request;
    request.once('socket', (socket: Socket) => {
      if (socket.connecting) socket.setTimeout(config.connect_timeout);
      request.setTimeout(config.timeout, () => {
        const waited = formatDuration(socket.connecting ? config.connect_timeout : config.timeout);
        socket.destroy(new Error(`${host} did not answer for ${waited}`));
      });
    });
    request.once('response', (reply) =>
      metrics.countReply({ host, method, code: reply.statusCode ?? 0 }),
    );
    addRequest(request, options);
  };
  return Object.assign(agent, { addRequest: addWatchedRequest });
}

/** An endpoint may be written as a bare host. */
export function withScheme(endpoint: string): string {
  return endpoint.includes('://') ? endpoint : `https://${endpoint}`;
}
