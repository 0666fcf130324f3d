import { statSync } from 'node:fs';
import type { Logger } from '../../common/service/logger.ts';
import { keyFileFor, type EncryptionConfig } from './encryption/config.ts';
import type { Buckets } from './open-bucket.ts';

/**
 * Encrypts the locations that the config names. Each opening reads the key file, so a new key needs
 * no restart. The library loads only where it is used.
 */
export function withEncryption(buckets: Buckets, config: EncryptionConfig): Buckets {
  return {
    encrypted: config.map(({ location }) => location),
    async open(location, options) {
      const keyFile = keyFileFor(config, location);
      if (keyFile === undefined) return buckets.open(location, options);
      const { readKeyring } = await import('./encryption/keyring.ts');
      const { withKeys } = await import('./encryption/encrypted-bucket.ts');
      const keyring = await readKeyring(keyFile);
      return withKeys(await buckets.open(location, options), keyring);
    },
  };
}

/** Fails at the agent's start, rather than at the first backup. */
export async function checkKeyFiles(config: EncryptionConfig, log: Logger): Promise<void> {
  for (const { location, key_file: path } of config) {
    const keyring = await (await import('./encryption/keyring.ts')).readKeyring(path);
    log.info({ location, keys: keyring.map(({ id }) => id) }, 'encrypting');
    if (statSync(path).mode & 0o004)
      log.warn(`every user of this machine can read the keys in ${path}; run chmod o-r on it`);
  }
}
