import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { stringify } from 'yaml';
import type { Distribution } from './distribution.ts';

export const JOLOKIA_PORT = 8778;
export const JOLOKIA_USER = 'drydock';

export interface NodeSettings {
  directory: string;
  clusterName: string;
  address: string;
  seed: string;
  dc: string;
  rack: string;
  tokens: bigint[];
  dataDirectories: string[];
  jolokiaPassword: string;
  requiresLogin: boolean;
  /** Laid over our cassandra.yaml. */
  yaml: Record<string, unknown>;
  javaOptions: string[];
}

const OPENED_PACKAGES = [
  ...['io', 'lang', 'lang.reflect', 'math', 'net', 'nio', 'util', 'util.concurrent'].map(
    (name) => `java.base/java.${name}`,
  ),
  'java.base/java.util.concurrent.atomic',
  'java.base/jdk.internal.misc',
  'java.base/jdk.internal.ref',
  'java.base/sun.nio.ch',
  'java.management/com.sun.jmx.remote.security',
  'java.rmi/sun.rmi.registry',
  'java.rmi/sun.rmi.server',
  'jdk.management/com.sun.management.internal',
];

const LOGBACK = `<configuration>
  <appender name="console" class="ch.qos.logback.core.ConsoleAppender">
    <encoder><pattern>%date{ISO8601} %-5level [%thread] %logger{0} %msg%n</pattern></encoder>
  </appender>
  <root level="INFO"><appender-ref ref="console"/></root>
</configuration>
`;

export async function writeNodeFiles(node: NodeSettings): Promise<void> {
  const files = {
    'cassandra.yaml': stringify({ ...cassandraYaml(node), ...node.yaml }),
    'cassandra-rackdc.properties': `dc=${node.dc}\nrack=${node.rack}\n`,
    'logback.xml': LOGBACK,
    // In a file, because anybody can read a command line. One thread would block on a long call.
    'jolokia.properties': `host=${node.address}
port=${JOLOKIA_PORT}
user=${JOLOKIA_USER}
password=${node.jolokiaPassword}
discoveryEnabled=false
executor=fixed
threadNr=8
`,
  };
  const conf = join(node.directory, 'conf');
  await mkdir(conf, { recursive: true });
  for (const [name, text] of Object.entries(files)) {
    await writeFile(join(conf, name), text, { mode: 0o600 });
  }
}

function cassandraYaml(node: NodeSettings): Record<string, unknown> {
  return {
    cluster_name: node.clusterName,
    partitioner: 'org.apache.cassandra.dht.Murmur3Partitioner',
    endpoint_snitch: 'GossipingPropertyFileSnitch',
    commitlog_sync: 'periodic',
    commitlog_sync_period: '10s',
    seed_provider: [
      {
        class_name: 'org.apache.cassandra.locator.SimpleSeedProvider',
        parameters: [{ seeds: node.seed }],
      },
    ],
    listen_address: node.address,
    rpc_address: node.address,
    data_file_directories: node.dataDirectories,
    materialized_views_enabled: true,
    // With their tokens given, all nodes can start at once.
    num_tokens: node.tokens.length,
    initial_token: node.tokens.join(),
    auto_bootstrap: false,
    // A node then answers a read at ONE from its own data, and only a repair mends a replica.
    dynamic_snitch: false,
    hinted_handoff_enabled: false,
    // Several nodes share few cores.
    read_request_timeout: '60s',
    range_request_timeout: '60s',
    write_request_timeout: '60s',
    request_timeout: '60s',
    ...(node.requiresLogin && {
      authenticator: 'PasswordAuthenticator',
      authorizer: 'CassandraAuthorizer',
    }),
  };
}

/** For a throwaway node: small, quick to start, and careless about power cuts. */
export function javaArguments(
  { directory, javaOptions }: NodeSettings,
  distribution: Distribution,
): string[] {
  const conf = join(directory, 'conf');
  return [
    '-Xms512m',
    '-Xmx512m',
    '-XX:MaxDirectMemorySize=512m',
    '-XX:+UseSerialGC',
    '-XX:TieredStopAtLevel=1',
    '-XX:-UsePerfData',
    '-XX:+UnlockDiagnosticVMOptions',
    '-XX:-BytecodeVerificationRemote',
    ...OPENED_PACKAGES.map((name) => `--add-opens=${name}=ALL-UNNAMED`),
    `-javaagent:${distribution.jammJar}`,
    `-javaagent:${distribution.jolokiaJar}=config=${join(conf, 'jolokia.properties')}`,
    // Native libraries are unpacked here, and a killed node would leave them behind.
    `-Djava.io.tmpdir=${directory}`,
    '-Dcassandra-foreground=yes',
    `-Dcassandra.storagedir=${directory}`,
    '-Dcassandra.ring_delay_ms=1000',
    // Otherwise a node that is up a second before its seed gives up.
    '-Dcassandra.allow_unsafe_join=true',
    '-Dcassandra.skip_wait_for_gossip_to_settle=0',
    '-Dcassandra.superuser_setup_delay_ms=0',
    '-Dcassandra.shutdown_announce_in_ms=0',
    '-Dcassandra.unsafesystem=true',
    '-Dcassandra.skip_sync=true',
    '-Dcassandra.auth_bcrypt_gensalt_log2_rounds=4',
    // By default a third of the start goes into measuring 100,000 rows.
    '-Dcassandra.memtable_row_overhead_computation_step=1000',
    ...javaOptions,
    '-cp',
    `${conf}:${join(distribution.libDirectory, '*')}`,
    'org.apache.cassandra.service.CassandraDaemon',
  ];
}
