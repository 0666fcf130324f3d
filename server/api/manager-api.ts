import type { ServerOptions } from 'node:https';
import type { FastifyInstance } from 'fastify';
import type { FastifyPluginAsyncZod } from 'fastify-type-provider-zod';
import type { Logger } from '../../common/service/logger.ts';
import { VERSION } from '../../common/version.ts';
import { versionReply } from '../../openapi/manager-api/wire-values.ts';
import type { ServerKey } from '../store/server-key.ts';
import { guardRoutes } from './access/access-control.ts';
import type { AuditLog } from './access/audit-log.ts';
import type { AccessConfig } from './access/config.ts';
import { serveDashboard } from './dashboard.ts';
import { serveDocs } from './docs.ts';
import { createHttpApp } from './http-app.ts';

export const API_PREFIX = '/api/v1';

/** A resource's routes, with paths below the prefix. */
export type Routes = FastifyPluginAsyncZod;

const versionRoute: Routes = async (app) => {
  app.get(
    '/version',
    {
      config: { role: 'public' },
      schema: {
        tags: ['server'],
        summary: 'Version of the server',
        response: { 200: versionReply },
      },
    },
    async () => ({ version: VERSION }),
  );
};

export interface ManagerApiParts {
  routes: readonly Routes[];
  access: AccessConfig;
  key: ServerKey;
  audit: AuditLog;
  log: Logger;
}

export async function createManagerApi(
  { routes, access, key, audit, log }: ManagerApiParts,
  https?: ServerOptions,
): Promise<FastifyInstance> {
  const app = createHttpApp(log, https);
  guardRoutes(app, access, key);
  audit.watch(app);
  await serveDocs(app, API_PREFIX);
  app.get('/ping', { config: { role: 'public' } }, async (_request, reply) =>
    reply.code(204).send(),
  );
  serveDashboard(app);
  app.register(versionRoute);
  for (const plugin of [versionRoute, ...routes]) app.register(plugin, { prefix: API_PREFIX });
  await app.ready();
  return app;
}
