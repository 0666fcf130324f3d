import { existsSync } from 'node:fs';
import { Storage, type StorageOptions } from '@google-cloud/storage';
import { z } from 'zod';
import { codeOf, messageOf, unavailable } from '../../../common/errors.ts';
import type { BucketConfig } from '../config.ts';
import { parseCredentials, readCredentials } from '../credential-file.ts';
import { AccessRefused } from '../store-errors.ts';

export type GcsConfig = BucketConfig['gcs'];
export type Authorize = () => Promise<Record<string, string>>;

const DEFAULT_FILE = '/etc/scylla-manager-agent/gcs-service-account.json';

const googleCredentials = z.looseObject({ type: z.string() });
const oauthToken = z.object({ access_token: z.string(), refresh_token: z.string().optional() });

/** The headers that identify the agent. The SDK finds, exchanges and renews the tokens. */
export function authorizer(config: GcsConfig): Authorize {
  if (config.anonymous) return async () => ({});
  let credentials = configuredAccount(config);
  if (credentials === undefined && config.token !== undefined) {
    const { access_token, refresh_token } = parseCredentials('gcs.token', config.token, oauthToken);
    const { client_id, client_secret } = config;
    if (!refresh_token || !client_id)
      return async () => ({ authorization: `Bearer ${access_token}` });
    credentials = { type: 'authorized_user', client_id, client_secret, refresh_token };
  }
  // An emulator needs no login, and the machine's own token must not travel in the clear.
  if (credentials === undefined && config.endpoint?.startsWith('http://')) return async () => ({});

  const { authClient } = new Storage({ credentials });
  return () =>
    authClient.getRequestHeaders().catch((error: unknown) => {
      const { status = 0 } = (error as { response?: { status?: number } }).response ?? {};
      const isNetworkFault = /^E(CONN|TIMEDOUT|NOTFOUND|AI_AGAIN|PIPE|NET|HOST)/.test(
        codeOf(error) ?? '',
      );
      if (status >= 500 || status === 429 || isNetworkFault) {
        throw unavailable(`cannot get a GCS token: ${messageOf(error)}`, error);
      }
      throw new AccessRefused(
        `cannot get a GCS token (${messageOf(error)}); check gcs.service_account_file in the agent's config, or give the machine a service account`,
        error,
      );
    });
}

function configuredAccount(config: GcsConfig): StorageOptions['credentials'] {
  const { service_account_credentials: inline, service_account_file } = config;
  if (inline !== undefined) {
    return parseCredentials('gcs.service_account_credentials', inline, googleCredentials);
  }
  const path = service_account_file ?? (existsSync(DEFAULT_FILE) ? DEFAULT_FILE : undefined);
  return path === undefined
    ? undefined
    : readCredentials('gcs.service_account_file', path, googleCredentials);
}
