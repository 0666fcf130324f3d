import type { AddressInfo } from 'node:net';
import type { FastifyInstance, RawServerBase } from 'fastify';
import { codeOf, failed, messageOf } from '../errors.ts';
import { formatHostPort, type HostPort } from './address.ts';

/** Listens where the config key says; an empty host is every interface. Returns the address taken. */
export async function listen<Server extends RawServerBase>(
  app: FastifyInstance<Server>,
  configKey: string,
  at: HostPort,
): Promise<HostPort> {
  try {
    await app.listen({ host: at.host || '::', port: at.port }).catch((error: unknown) => {
      const lacksIPv6 = ['EAFNOSUPPORT', 'EADDRNOTAVAIL'].includes(codeOf(error) ?? '');
      if (at.host !== '' || !lacksIPv6) throw error;
      return app.listen({ host: '0.0.0.0', port: at.port });
    });
  } catch (error) {
    throw failed(
      `cannot listen on ${formatHostPort(at)} (${messageOf(error)}); free the port, or change "${configKey}" in the config file`,
      error,
    );
  }
  return { host: at.host, port: (app.server.address() as AddressInfo).port };
}
