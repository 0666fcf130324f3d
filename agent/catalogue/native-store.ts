import type { Location } from '../../common/backup-format/location.ts';
import { invalid } from '../../common/errors.ts';
import { portOf } from '../../common/network/address.ts';
import type { DatabaseNode } from '../../openapi/node-api/node.ts';

/** The agent's own endpoints; absent for the provider's public one. */
export type Endpoints = Partial<Record<'s3' | 'gcs', string>>;

const PUBLIC_HOSTS = {
  s3: /(^|\.)amazonaws\.com(\.cn)?$/,
  gcs: /^default$|(^|\.)googleapis\.com$/,
};

/**
 * The name of the node's object store that is the agent's too. In any other, the node would put the
 * files where the manifests are not. The error says why there is none.
 */
export function nativeStoreFor(
  node: Pick<DatabaseNode, 'objectStores'>,
  { provider }: Location,
  endpoints: Endpoints,
): string | Error {
  if (provider !== 's3' && provider !== 'gcs') {
    return invalid(`--method native works with s3 and gcs, not ${provider}; use --method auto`);
  }
  const endpoint = endpoints[provider];
  const wanted = endpoint ? urlOf(endpoint) : undefined;
  const store = node.objectStores.find((candidate) => {
    const url = urlOf(candidate.name);
    if (candidate.provider !== provider || !url) return false;
    if (!endpoint) return PUBLIC_HOSTS[provider].test(url.hostname);
    return url.hostname === wanted?.hostname && (candidate.port ?? portOf(url)) === portOf(wanted);
  });
  return (
    store?.name ??
    invalid(
      `--method native needs an entry for ${endpoint || provider} in the node's object_storage_endpoints; add one, or use --method auto`,
    )
  );
}

export function notNativelyIfEncrypted(bucket: { name: string }): Error {
  return invalid(
    `--method native bypasses the agent, which encrypts ${bucket.name}; use --method auto`,
  );
}

function urlOf(text: string): URL | undefined {
  const url = text.includes('://') ? text : `https://${text}`;
  return URL.canParse(url) ? new URL(url) : undefined;
}
