import { collectDefaultMetrics, Registry } from 'prom-client';
import { invalid } from '../common/errors.ts';
import { formatHostPort, type HostPort } from '../common/network/address.ts';
import { listen } from '../common/network/listen.ts';
import { loadTlsOptions, renewCertificates, servedFingerprint } from '../common/network/tls.ts';
import type { Daemon } from '../common/service/daemon.ts';
import { createLogger } from '../common/service/logger.ts';
import { VERSION } from '../common/version.ts';
import { createDispatcher } from './api/dispatcher.ts';
import { EpochFence } from './api/epoch-fence.ts';
import { createHttpsApi } from './api/https-api.ts';
import { listenAddress } from './api/listen-address.ts';
import { createMetricsApi } from './api/metrics-api.ts';
import { nodeHandlers } from './api/node-handlers.ts';
import { snapshotHandlers } from './api/snapshot-handlers.ts';
import { backupHandlers } from './backup/backup-handlers.ts';
import { sampleHandlers } from './backup/sample-handlers.ts';
import { createBuckets } from './bucket/open-bucket.ts';
import { checkKeyFiles, withEncryption } from './bucket/with-encryption.ts';
import { catalogueHandlers } from './catalogue/catalogue-handlers.ts';
import type { AgentConfig } from './config.ts';
import { warnIfJolokiaIsOpen } from './engine/cassandra/open-jolokia.ts';
import { openEngine } from './engine/open-engine.ts';
import { JobTable } from './jobs/job-table.ts';
import { repairHandlers } from './repair/repair-handlers.ts';
import { restoreHandlers } from './restore/restore-handlers.ts';
import { validateHandlers } from './validate/validate-handlers.ts';

export interface RunningAgent extends Daemon {
  address: HostPort;
}

export async function startAgent(config: AgentConfig): Promise<RunningAgent> {
  if (config.auth_token === '') {
    throw invalid(
      'auth_token is missing from the config file; give all agents of a cluster the same token, made by scyllamgr_auth_token_gen',
    );
  }
  const log = createLogger(config.logger);
  const metrics = new Registry();
  const engine = openEngine(config, log);
  const buckets = withEncryption(
    createBuckets(config, { log, registry: metrics }),
    config.encryption,
  );
  await checkKeyFiles(config.encryption, log);
  const endpoints = { s3: config.s3.endpoint, gcs: config.gcs.endpoint };
  const jobs = new JobTable(log);

  const handlers = [
    ...nodeHandlers(engine),
    ...snapshotHandlers(engine),
    ...catalogueHandlers(buckets),
    ...backupHandlers({ engine, buckets, endpoints, transfers: config.rclone.transfers }),
    ...restoreHandlers({ engine, buckets, endpoints, transfers: config.rclone.transfers }),
    ...sampleHandlers(engine, buckets),
    ...validateHandlers(buckets),
    ...repairHandlers(engine),
  ];

  const tls = await loadTlsOptions(config, log);
  const api = createHttpsApi({
    dispatch: createDispatcher(handlers, jobs),
    fence: new EpochFence(config.data_dir, jobs, log),
    authToken: config.auth_token,
    tls,
    metrics,
    log,
  });
  const metricsApi = createMetricsApi(metrics);
  if (config.prometheus) {
    collectDefaultMetrics({ register: metrics });
    await listen(metricsApi, 'prometheus', config.prometheus);
  }
  const address = await listen(api, 'https', await listenAddress(config, engine, log));
  renewCertificates(api.server, config, tls, log);
  log.info(
    { version: VERSION, https: formatHostPort(address), fingerprint: servedFingerprint(tls) },
    'agent started',
  );
  const shutdown = new AbortController();
  if (config.cassandra) void warnIfJolokiaIsOpen(config.cassandra, log, shutdown.signal);

  return {
    address,
    async close() {
      shutdown.abort();
      // The API goes first, so that the server sees an agent that is gone, not jobs that failed.
      await Promise.all([api.close(), metricsApi.close()]);
      await jobs.close();
      log.info('agent stopped');
    },
  };
}
