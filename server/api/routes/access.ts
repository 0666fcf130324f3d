import { z } from 'zod';
import { auditEntry, auditQuery, whoamiReply } from '../../../openapi/manager-api/access.ts';
import type { AuditLog } from '../access/audit-log.ts';
import type { Routes } from '../manager-api.ts';

const tags = ['server'];

export function accessRoutes(audit: AuditLog): Routes {
  return async (app) => {
    app.get(
      '/whoami',
      { schema: { tags, summary: "The caller's name and role", response: { 200: whoamiReply } } },
      async ({ caller: { name, role, authenticated_by } }) => ({ name, role, authenticated_by }),
    );

    app.get(
      '/audit',
      {
        config: { role: 'admin' },
        schema: {
          tags,
          summary: 'Who changed what, newest first',
          querystring: auditQuery,
          response: { 200: z.array(auditEntry) },
        },
      },
      ({ query: { since, until, user, limit = 100 } }) =>
        audit.list({ since: timeOf(since), until: timeOf(until), user, limit }),
    );
  };
}

function timeOf(text: string | undefined): number | undefined {
  return text === undefined ? undefined : Date.parse(text);
}
