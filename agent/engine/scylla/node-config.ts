import { lookup } from 'node:dns/promises';
import { z } from 'zod';
import { isWildcardAddress, normalizeAddress } from '../../../common/network/address.ts';
import type { DatabaseNode } from '../../../openapi/node-api/node.ts';
import type { RackOptions } from './rack-limitations.ts';
import { isRefusal, route, type ScyllaRest } from './rest.ts';

export type NodeConfig = Pick<
  DatabaseNode,
  'listenAddress' | 'dataDirectories' | 'cql' | 'alternator' | 'objectStores' | 'criticalDiskUse'
> & {
  prometheus: NonNullable<DatabaseNode['prometheus']>;
  raftSchema: boolean;
  rackOptions: RackOptions;
};

const textMap = z.record(z.string(), z.string());
const objectStore = z.object({ type: z.string().optional(), port: z.int().optional() });

/** Reads the node's options. `address` stands in wherever one says "any address". */
export async function readNodeConfig(rest: ScyllaRest, address: string): Promise<NodeConfig> {
  async function option<Value>(
    name: string,
    schema: z.ZodType<Value>,
    ifUnknown: Value,
  ): Promise<Value> {
    try {
      return await rest.get(route`/v2/config/${name}`, schema);
    } catch (error) {
      if (isRefusal(error, /No such config entry/)) return ifUnknown;
      throw error;
    }
  }
  const text = (name: string): Promise<string> => option(name, z.string(), '');
  const port = (name: string): Promise<number> => option(name, z.int(), 0);
  const flag = (name: string): Promise<boolean> => option(name, z.boolean(), false);

  // The server may not share this node's view of host names, so it is given addresses.
  async function firstAddress(...names: string[]): Promise<string> {
    for (const name of names) {
      const value = await text(name);
      if (!isWildcardAddress(value))
        return normalizeAddress((await lookup(normalizeAddress(value))).address);
    }
    return address;
  }

  const encryption = await option('client_encryption_options', textMap, {});
  const isOn = (name: string): boolean => /^(true|1)$/i.test(encryption[name] ?? '');
  const cqlPort = await port('native_transport_port');
  const alternatorTlsPort = await port('alternator_https_port');
  const alternatorPort = alternatorTlsPort || (await port('alternator_port'));
  const experiments = await option('experimental_features', z.array(z.unknown()), []);
  const stores = await option('object_storage_endpoints', textMap, {});

  return {
    listenAddress: normalizeAddress(await text('listen_address')) || undefined,
    dataDirectories: await rest.get('/v2/config/data_file_directories', z.array(z.string()).min(1)),
    cql: {
      address: await firstAddress('broadcast_rpc_address', 'rpc_address'),
      port: cqlPort,
      tlsPort: isOn('enabled') ? (await port('native_transport_port_ssl')) || cqlPort : undefined,
      requiresClientCertificate: isOn('enabled') && isOn('require_client_auth'),
      requiresLogin: (await text('authenticator')).endsWith('PasswordAuthenticator'),
    },
    alternator:
      alternatorPort === 0
        ? undefined
        : {
            address: await firstAddress('alternator_address'),
            port: alternatorPort,
            tls: alternatorTlsPort !== 0,
            requiresLogin: await flag('alternator_enforce_authorization'),
          },
    prometheus: {
      address: await firstAddress('prometheus_address', 'listen_address'),
      port: await port('prometheus_port'),
    },
    objectStores: Object.entries(stores).map(([name, json]) => {
      const store = objectStore.parse(JSON.parse(json));
      return { name, provider: store.type === 'gs' ? 'gcs' : 's3', port: store.port };
    }),
    criticalDiskUse: await option(
      'critical_disk_utilization_level',
      z.number().optional(),
      undefined,
    ),
    rackOptions: {
      rfRackValid: await flag('rf_rack_valid_keyspaces'),
      rackLists: await flag('enforce_rack_list'),
      tabletViews: experiments.includes('views-with-tablets'),
    },
    raftSchema: await flag('consistent_cluster_management'),
  };
}
