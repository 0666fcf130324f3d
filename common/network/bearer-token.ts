import { createHash } from 'node:crypto';

/** The token of an `Authorization` header, if it has one. */
export function bearerToken(authorization: string | undefined): string | undefined {
  return /^bearer (.*)$/i.exec(authorization ?? '')?.[1];
}

/** Digests have equal lengths, so that comparing them takes the same time for any token. */
export function tokenDigest(token: string): Buffer {
  return createHash('sha256').update(token).digest();
}
