import { parseLocation } from '../../common/backup-format/location.ts';
import { loadConfigFiles } from '../../common/config/config-file.ts';
import { createLogger, type Logger } from '../../common/service/logger.ts';
import type { Bucket } from '../bucket/bucket.ts';
import { createBuckets } from '../bucket/open-bucket.ts';
import { withEncryption } from '../bucket/with-encryption.ts';
import { agentConfig, type AgentConfig } from '../config.ts';

export interface LocationFlags {
  configFile: string[];
  location: string;
  debug?: boolean;
}

/** What a command that works on a location starts with. */
export interface Session {
  config: AgentConfig;
  bucket: Bucket;
  log: Logger;
  /** Aborted by Ctrl-C. */
  signal: AbortSignal;
}

export async function openSession(flags: LocationFlags, signal: AbortSignal): Promise<Session> {
  const location = parseLocation(flags.location);
  const { config, files } = loadConfigFiles(flags.configFile, agentConfig);
  const log = createLogger({
    mode: 'stderr',
    encoding: 'console',
    level: flags.debug ? 'debug' : 'error',
  });
  log.debug({ files }, 'config read');
  const buckets = withEncryption(createBuckets(config, { log }), config.encryption);
  const bucket = await buckets.open(location, { signal });
  log.debug(`${bucket.name} answers`);
  return { config, bucket, log, signal };
}
