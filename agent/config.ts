import { z } from 'zod';
import { listenValue } from '../common/config/config-values.ts';
import { dataDirValue } from '../common/config/data-directory.ts';
import { tlsConfigKeys } from '../common/network/tls.ts';
import { loggerConfig } from '../common/service/logger.ts';
import { bucketConfigKeys } from './bucket/config.ts';
import { encryptionConfig } from './bucket/encryption/config.ts';
import { cassandraConfig } from './engine/cassandra/config.ts';
import { scyllaConfig } from './engine/scylla/config.ts';

export const DEFAULT_CONFIG_FILE = '/etc/scylla-manager-agent/scylla-manager-agent.yaml';

export const agentConfig = z.strictObject({
  auth_token: z.string().default(''),
  /** Without it, the agent listens on the node's own address at `https_port`. */
  https: listenValue.optional(),
  https_port: z.int().min(0).max(65535).default(10001),
  ...tlsConfigKeys,
  prometheus: listenValue.prefault(':5090'),
  data_dir: dataDirValue('scylla-manager-agent'),
  logger: loggerConfig,
  scylla: scyllaConfig,
  /** With this section the agent manages Cassandra, and `scylla` is ignored. */
  cassandra: cassandraConfig.optional(),
  ...bucketConfigKeys,
  encryption: encryptionConfig,
  // Accepted for ScyllaDB Manager's config files; they have no effect.
  debug: z.unknown().optional(),
  cpu: z.unknown().optional(),
});

export type AgentConfig = z.output<typeof agentConfig>;
