import { z } from 'zod';
import {
  durationValue,
  listenValue,
  parsedBy,
  withoutEffect,
} from '../common/config/config-values.ts';
import { dataDirValue } from '../common/config/data-directory.ts';
import { tlsConfigKeys } from '../common/network/tls.ts';
import { loggerConfig } from '../common/service/logger.ts';
import { parseCron } from '../common/time/cron.ts';
import { accessConfig } from './api/access/config.ts';
import { agentClientConfig } from './cluster/agent-transport.ts';
import { highAvailabilityConfig } from './leadership/config.ts';
import { webhooksConfig } from './monitoring/webhooks/config.ts';
import { databaseConfigKeys } from './store/cql/config.ts';

const DEFAULT_HTTP = { host: '127.0.0.1', port: 5080 };

const duration = durationValue.refine((ms) => ms >= 0, 'must not be negative');
const positiveDuration = durationValue.refine((ms) => ms > 0, 'must be above zero');
const percent = z.int().min(0).max(99);

const pingCron = z
  .string()
  .transform(parsedBy((text: string) => parseCron(text) && text))
  .default('* * * * *');

const sections = {
  ...databaseConfigKeys,
  high_availability: highAvailabilityConfig,
  healthcheck: z
    .strictObject({
      max_timeout: positiveDuration.prefault('1s'),
      cql_ping_cron: pingCron,
      rest_ping_cron: pingCron,
      alternator_ping_cron: pingCron,
      ...withoutEffect('node_info_ttl probes relative_timeout'),
      ...withoutEffect('timeout ssl_timeout dynamic_timeout'),
    })
    .prefault({}),
  config_cache: z.strictObject(withoutEffect('update_frequency')).optional(),
  backup: z
    .strictObject({
      disk_space_free_min_percent: percent.default(10),
      age_max: duration.prefault('24h'),
      sample_budget: positiveDuration.prefault('20s'),
      ...withoutEffect('long_polling_timeout_seconds permission_check_files_ttl'),
    })
    .prefault({}),
  restore: z
    .strictObject({
      disk_space_free_min_percent: percent.default(10),
      ...withoutEffect('long_polling_timeout_seconds'),
    })
    .prefault({}),
  repair: z
    .strictObject({
      status_timeout: duration.prefault(0),
      age_max: duration.prefault(0),
      graceful_stop_timeout: positiveDuration.prefault('30s'),
      job_timeout: positiveDuration.prefault('1h'),
      retry_wait: positiveDuration.prefault('5s'),
      node_wait: positiveDuration.prefault('2m'),
      ...withoutEffect('poll_interval long_polling_timeout_seconds force_repair_type'),
      ...withoutEffect('murmur3_partitioner_ignore_msb_bits'),
    })
    .prefault({}),
  agent_client: agentClientConfig,
  access: accessConfig,
  report: z.strictObject({ backup_grace: positiveDuration.optional() }).prefault({}),
  webhooks: webhooksConfig,
};

/** The server's config file. Durations are read as milliseconds. */
export const serverConfig = z
  .strictObject({
    http: listenValue.optional(),
    https: listenValue.optional(),
    ...tlsConfigKeys,
    tls_ca_file: z.string().default(''),
    prometheus: listenValue.prefault(':5090'),
    data_dir: dataDirValue('scylla-manager'),
    key_file: z.string().default(''),
    logger: loggerConfig,
    ...sections,
    ...withoutEffect('debug client_cache_timeout'),
  })
  .refine(({ access, tls_ca_file }) => access.certificates.length === 0 || tls_ca_file !== '', {
    path: ['access', 'certificates'],
    error: 'needs tls_ca_file, the CA that signs them',
  })
  // A file that sets only `https` must not get a plain listener as well.
  .transform((config) => ({
    ...config,
    http: config.http ?? (config.https ? undefined : DEFAULT_HTTP),
  }));

export type ServerConfig = z.output<typeof serverConfig>;
