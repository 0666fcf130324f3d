import type { OwnTableNames } from '../../../openapi/node-api/own-tables.ts';

export const OWN_TABLES: OwnTableNames = {
  keyspaces: {
    system: 'node',
    system_schema: 'node',
    system_views: 'node',
    system_virtual_schema: 'node',
    system_auth: 'access',
    system_distributed: 'other',
    system_traces: 'other',
  },
  tables: { 'system_distributed.view_build_status': 'view_builds' },
  companions: {},
  alternator: false,
};
