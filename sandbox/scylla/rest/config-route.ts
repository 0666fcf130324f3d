import { nodeConfig } from '../node-config.ts';
import { endpointOf } from '../storage/native-transfer.ts';
import { usesLogstor } from '../storage/snapshots.ts';
import { badRequest, type Call, type Route } from './route.ts';

export const configRoute: Route = {
  route: 'GET /v2/config/{name}',
  handle(call) {
    const [config, name] = [configOf(call), call.text('name')];
    if (!Object.hasOwn(config, name)) throw badRequest(`No such config entry: ${name}`);
    return config[name];
  },
};

function configOf({ state, node }: Call): Record<string, unknown> {
  const { name, ports, credentials, authorizer, tls, alternator, generations } = state.settings;
  const since = (version: string, options: object): object =>
    node.release.has(version) ? options : {};
  // A config file need not spell an address as the other routes do.
  const spelt = (address: string): string => (address === '::1' ? '0:0:0:0:0:0:0:1' : address);
  const { listenAddress, criticalDiskUse } = nodeConfig(node);
  return {
    cluster_name: name,
    data_file_directories: [node.dataDir],
    listen_address: spelt(listenAddress ?? node.address),
    broadcast_address: listenAddress ? node.address : '',
    rpc_address: spelt(node.cqlAddress),
    broadcast_rpc_address: '',
    rpc_port: 9160,
    api_address: spelt(node.address),
    api_port: ports.rest,
    prometheus_address: '',
    prometheus_port: ports.prometheus,
    native_transport_port: ports.cql,
    native_transport_port_ssl: ports.cqlTls,
    client_encryption_options: tls
      ? { enabled: 'true', require_client_auth: String(tls.clientCertificate === true) }
      : {},
    authenticator: credentials ? 'PasswordAuthenticator' : 'AllowAllAuthenticator',
    authorizer: credentials && authorizer ? 'CassandraAuthorizer' : 'AllowAllAuthorizer',
    alternator_address: '0.0.0.0',
    alternator_port: alternator && !alternator.tls ? ports.alternator : 0,
    alternator_https_port: alternator?.tls ? ports.alternator : 0,
    alternator_enforce_authorization: alternator?.credentials !== undefined,
    auto_snapshot: state.settings.autoSnapshot ?? false,
    num_tokens: node.tokens.length,
    uuid_sstable_identifiers_enabled: generations === 'uuid',
    consistent_cluster_management: state.usesRaft,
    experimental_features: [
      ...(state.settings.viewsWithTablets ? ['views-with-tablets'] : []),
      ...(state.tables.some(usesLogstor) ? ['logstor'] : []),
    ],
    ...since('6.0', { enable_tablets: true }),
    ...since('2025.1', {
      tablets_mode_for_new_keyspaces: 'enabled',
      repair_hints_batchlog_flush_cache_time_in_ms: 60_000,
      rf_rack_valid_keyspaces: state.settings.rfRackValidKeyspaces === true,
    }),
    ...since('2025.4', { critical_disk_utilization_level: Math.fround(criticalDiskUse) }),
    ...since('2026.1', { enforce_rack_list: false }),
    ...since('2025.2', {
      object_storage_endpoints: Object.fromEntries(
        state.settings.objectStores.map((store) => endpointOf(store, node.release)),
      ),
    }),
  };
}
