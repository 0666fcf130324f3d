import { once } from 'node:events';
import type { AddressInfo, Server, Socket } from 'node:net';
import { createAlternatorServer } from './alternator/server.ts';
import type { Certificates } from './certificates.ts';
import { createCqlServer } from './cql/server.ts';
import { nodeConfig } from './node-config.ts';
import type { ScyllaNode } from './node.ts';
import { requireLoopback, type Ports } from './options.ts';
import { createMetricsServer } from './rest/metrics-server.ts';
import { createRestServer } from './rest/server.ts';
import type { ClusterState } from './state.ts';

/** Opens a node's ports. The function that it returns closes them and cuts all connections. */
export async function openPorts(
  state: ClusterState,
  node: ScyllaNode,
  certificates: Certificates | undefined,
): Promise<() => Promise<void>> {
  const { ports, tls, alternator } = state.settings;
  const servers: Server[] = [];
  const sockets = new Set<Socket>();

  async function open(port: keyof Ports, address: string, server: Server): Promise<void> {
    server.on('connection', (socket: Socket) => {
      sockets.add(socket.on('close', () => sockets.delete(socket)));
    });
    await once(server.listen(ports[port], requireLoopback(address)), 'listening');
    servers.push(server);
    ports[port] = (server.address() as AddressInfo).port;
  }

  async function close(): Promise<void> {
    const closed = servers.map((server) => new Promise((resolve) => server.close(resolve)));
    for (const socket of sockets) socket.destroy();
    await Promise.all(closed);
  }

  const secure = tls && {
    ...certificates?.server,
    ca: certificates?.client.cert,
    requestCert: tls.clientCertificate === true,
  };
  try {
    await open('rest', node.address, createRestServer(state, node));
    const { listenAddress = node.address } = nodeConfig(node);
    await open('prometheus', listenAddress, createMetricsServer(node));
    await open(
      'cql',
      node.cqlAddress,
      createCqlServer(state, node, tls?.ownPort ? undefined : secure),
    );
    if (tls?.ownPort) await open('cqlTls', node.cqlAddress, createCqlServer(state, node, secure));
    // It reports the wildcard address, so it answers on all of the node's.
    for (const address of new Set(alternator ? [node.address, node.cqlAddress] : [])) {
      const pair = alternator?.tls ? certificates?.server : undefined;
      await open('alternator', address, createAlternatorServer(state, node, pair));
    }
  } catch (error) {
    await close();
    throw error;
  }
  return close;
}
