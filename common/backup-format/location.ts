import { invalid } from '../errors.ts';
import { requireShort } from '../limits.ts';

export const PROVIDERS = ['s3', 'gcs', 'azure', 'localstorage'] as const;
export type Provider = (typeof PROVIDERS)[number];

/** Where backups live: `[dc:]provider:bucket[/prefix]`. */
export interface Location {
  /** The datacenter that uses it. Without one, it serves every datacenter not named elsewhere. */
  dc?: string;
  provider: Provider;
  bucket: string;
  /** A path inside the bucket, without leading or trailing slash; empty for the bucket's root. */
  prefix: string;
}

const LOCATION = /^(?:([\w.-]+):)?([^:]+):([a-z0-9.-]+)((?:\/[\w.=@+-]+)*)\/?$/;

export function parseLocation(text: string): Location {
  requireShort('location', text);
  const refuse = (reason: string): Error =>
    invalid(`invalid location ${JSON.stringify(text)}: ${reason}`);
  const [, dc, providerName, bucket, path = ''] = LOCATION.exec(text.trim()) ?? [];
  if (bucket === undefined) {
    throw refuse(
      'the format is [dc:]<provider>:<bucket>[/prefix], such as s3:my-backups; a bucket name has only a-z, 0-9, "." and "-"',
    );
  }
  const provider = PROVIDERS.find((known) => known === providerName);
  if (provider === undefined) throw refuse(`the provider must be one of ${PROVIDERS.join(', ')}`);
  if (`${bucket}${path}`.split('/').some((segment) => /^\.+$/.test(segment))) {
    throw refuse('"." and ".." are not allowed in its path');
  }
  return { ...(dc === undefined ? {} : { dc }), provider, bucket, prefix: path.slice(1) };
}

/** The location without its datacenter: equal for two locations that hold the same objects. */
export function formatStorage({ provider, bucket, prefix }: Location): string {
  return `${provider}:${bucket}${prefix === '' ? '' : `/${prefix}`}`;
}

export function formatLocation(location: Location): string {
  return `${location.dc === undefined ? '' : `${location.dc}:`}${formatStorage(location)}`;
}

/** The location that names the datacenter, else the last one that names none. */
export function locationForDc(locations: readonly Location[], dc: string): Location | undefined {
  return (
    locations.findLast((location) => location.dc === dc) ??
    locations.findLast((location) => location.dc === undefined)
  );
}
