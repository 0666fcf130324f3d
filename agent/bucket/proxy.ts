import type https from 'node:https';
import type { Socket } from 'node:net';
import { messageOf } from '../../common/errors.ts';
import { formatHostPort } from '../../common/network/address.ts';
import { openTunnel, proxyFor, readProxy } from '../../common/network/http-proxy.ts';

type Connected = (error: Error | null, socket?: Socket) => void;
type Connect = (
  options: { host: string; port: number; socket?: Socket },
  connected?: Connected,
) => Socket | undefined;

/** Follows `HTTPS_PROXY` and `NO_PROXY`, as ScyllaDB Manager's agent does and Node does not. */
export function throughProxy(agent: https.Agent, timeoutMs: number): https.Agent {
  const proxy = readProxy('HTTPS_PROXY', process.env);
  if (!proxy) return agent;
  // The SDKs read the variable too, for their token requests, and need the scheme.
  process.env.HTTPS_PROXY = proxy.href;

  const connect = (agent as unknown as { createConnection: Connect }).createConnection.bind(agent);
  const createConnection: Connect = (options, connected) => {
    const target = formatHostPort(options);
    if (!proxyFor(new URL(`https://${target}`), process.env)) return connect(options);
    openTunnel(proxy, target, timeoutMs)
      .then((socket) => connect({ ...options, socket }))
      .then(
        (socket) => connected?.(null, socket),
        (error: unknown) => connected?.(new Error(`proxy ${proxy.host}: ${messageOf(error)}`)),
      );
    return undefined;
  };
  return Object.assign(agent, { createConnection });
}
