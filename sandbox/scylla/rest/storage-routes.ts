import { usesLogstor } from '../storage/snapshots.ts';
import { badRequest, runtimeError, type Call, type Route } from './route.ts';

const MIGRATION = '/storage_service/vnode_tablet_migrations/keyspaces/{keyspace}';

/** How keyspaces and tables are stored, where that is not as usual. */
export const storageRoutes: Route[] = [
  {
    route: `GET ${MIGRATION}`,
    since: '2026.2',
    handle(call) {
      requireMigrations(call);
      const { name, migrating, initialTablets } = call.keyspace();
      const settled = initialTablets === undefined ? 'vnodes' : 'tablets';
      const nodes = (migrating ? call.state.nodes : []).map(({ hostId }) => ({
        host_id: hostId,
        current_mode: 'tablets',
        intended_mode: 'tablets',
      }));
      return { keyspace: name, status: migrating ? 'migrating_to_tablets' : settled, nodes };
    },
  },
  {
    // Every node is taken to have changed its storage at once.
    route: `POST ${MIGRATION}`,
    since: '2026.2',
    handle(call) {
      requireMigrations(call);
      const keyspace = call.keyspace();
      if (keyspace.initialTablets !== undefined)
        throw runtimeError(`Keyspace ${keyspace.name} already uses tablets`);
      keyspace.migrating = true;
    },
  },
  {
    route: 'GET /storage_service/logstor_info',
    since: '2026.2',
    required: ['keyspace', 'table'],
    handle(call) {
      const [keyspace, table] = [call.text('keyspace'), call.text('table')];
      if (!usesLogstor(call.table(call.keyspace(), table)))
        throw badRequest(`Table ${keyspace}.${table} does not use logstor`);
      return { keyspace, table, compaction_groups: 1, segments: 1, data_size_histogram: [] };
    },
  },
];

function requireMigrations({ state }: Call): void {
  if (state.nodes.every(({ release }) => release.has('2026.2'))) return;
  throw runtimeError(
    'vnodes-to-tablets migration requires all nodes to support the VNODES_TO_TABLETS_MIGRATIONS cluster feature',
  );
}
