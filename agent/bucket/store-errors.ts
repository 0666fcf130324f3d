import type { Provider } from '../../common/backup-format/location.ts';
import {
  codeOf,
  DrydockError,
  failed,
  invalid,
  messageOf,
  notFound,
  unavailable,
} from '../../common/errors.ts';

/** The store turned the credentials down, or none could be had. New ones may do. */
export class AccessRefused extends DrydockError {
  constructor(message: string, cause?: unknown) {
    super('invalid', message, cause);
  }
}

/** The store has given up an upload in parts, and only a new one can succeed. */
export class UploadLost extends DrydockError {
  constructor(message: string, cause?: unknown) {
    super('failed', message, cause);
  }
}

/** A lifecycle rule has moved the object to where it cannot be read. */
export class ObjectArchived extends DrydockError {
  constructor(provider: Provider, cause?: unknown) {
    super('conflict', `it is archived; ${howToThaw(provider)}`, cause);
  }
}

function howToThaw(provider: Provider): string {
  const command =
    provider === 'azure' ? 'az storage blob set-tier --tier Hot' : 'aws s3api restore-object';
  return `thaw the backup's files with "${command}", and exempt backups from the bucket's lifecycle rule`;
}

export function noSuchBucket(cause?: unknown): DrydockError {
  return invalid('the bucket does not exist; check its name, or create it', cause);
}

export function noSuchObject(cause?: unknown): DrydockError {
  return notFound('no such object', cause);
}

/** For `.catch`, where an absent object is an answer. */
export function undefinedIfAbsent(error: unknown): undefined {
  if (error instanceof DrydockError && error.kind === 'not_found') return undefined;
  throw error;
}

export function accessRefused(provider: Provider, reply: string, cause?: unknown): DrydockError {
  return new AccessRefused(
    `access refused (${reply}); check the credentials in the "${provider}" section of the agent's config, and their permissions`,
    cause,
  );
}

/** What a status means on any store, once the provider's own codes have been looked at. */
export function errorForStatus(
  provider: Provider,
  status: number,
  reason: string,
  cause?: unknown,
): DrydockError {
  const text = `HTTP ${status} ${reason}`.trim();
  if (status === 401 || status === 403) return accessRefused(provider, text, cause);
  if (status === 404) return noSuchObject(cause);
  // A reply that began with success and then could not be read was cut off.
  const mayPass =
    status < 300 ||
    status === 408 ||
    status === 410 ||
    status === 429 ||
    (status >= 500 && status !== 501);
  return (mayPass ? unavailable : failed)(text, cause);
}

/** A request that got no reply. */
export function connectionError(error: unknown): DrydockError {
  if (/CERT|UNABLE_TO_VERIFY/.test(codeOf(error) ?? '')) {
    return invalid(
      `the store's certificate is not trusted (${messageOf(error)}); name its CA in rclone.ca_cert in the agent's config`,
      error,
    );
  }
  return unavailable(messageOf(error), error);
}

export function cutOffListing(): DrydockError {
  return unavailable('the listing was cut off');
}
