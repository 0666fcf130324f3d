import type { Server, ServerOptions } from 'node:https';
import type { FastifyInstance } from 'fastify';
import type { Registry } from 'prom-client';
import type { HostPort } from '../../common/network/address.ts';
import { listen } from '../../common/network/listen.ts';
import { loadTlsOptions, renewCertificates, type TlsConfig } from '../../common/network/tls.ts';
import type { Logger } from '../../common/service/logger.ts';
import { SECOND } from '../../common/time/duration.ts';
import type { AccessConfig } from './access/config.ts';
import { exposureWarnings } from './access/exposure.ts';

export const DRAIN_LIMIT_MS = 30 * SECOND;

export type Addresses = Partial<Record<'http' | 'https' | 'prometheus', HostPort>>;

type ListenConfig = Addresses & TlsConfig & { tls_ca_file: string; access: AccessConfig };

export interface Apis {
  /** Each listener needs an app of its own. */
  managerApi: (https?: ServerOptions) => Promise<FastifyInstance>;
  metricsApi: FastifyInstance;
  metrics: Registry;
}

/** How requests reach the APIs. */
export interface Ports {
  open(apis: Apis): Promise<void>;
  /** Lets requests in progress finish, up to a limit. */
  close(): Promise<void>;
}

/** The server's open ports. */
export class Listeners implements Ports {
  readonly addresses: Addresses = {};
  readonly #apps: FastifyInstance[] = [];
  readonly #config: ListenConfig;
  readonly #log: Logger;

  constructor(config: ListenConfig, log: Logger) {
    this.#config = config;
    this.#log = log;
  }

  async open({ managerApi, metricsApi }: Apis): Promise<void> {
    const config = this.#config;
    if (config.prometheus) await this.#add('prometheus', config.prometheus, metricsApi);
    if (config.https) {
      const tls = await loadTlsOptions(config, this.#log);
      const clients = { requestCert: tls.ca !== undefined, rejectUnauthorized: true };
      const app = await managerApi({ ...tls, ...clients });
      await this.#add('https', config.https, app);
      renewCertificates(app.server as Server, config, tls, this.#log);
    }
    if (config.http) await this.#add('http', config.http, await managerApi());
    for (const warning of exposureWarnings(config)) this.#log.warn(warning);
  }

  async close(): Promise<void> {
    const cutOff = setTimeout(() => {
      for (const app of this.#apps) app.server.closeAllConnections();
    }, DRAIN_LIMIT_MS);
    await Promise.all(this.#apps.map((app) => app.close()));
    clearTimeout(cutOff);
  }

  async #add(key: keyof Addresses, at: HostPort, app: FastifyInstance): Promise<void> {
    this.addresses[key] = await listen(app, key, at);
    this.#apps.push(app);
  }
}
