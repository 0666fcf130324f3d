import { createHash, createHmac } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { AccessKey } from '../options.ts';
import { AlternatorError } from './errors.ts';

const AUTHORIZATION =
  /^AWS4-HMAC-SHA256 Credential=([^/]+)\/([^,]+), ?SignedHeaders=([^,]+), ?Signature=(\w+)$/;

const sha256 = (text: string): string => createHash('sha256').update(text).digest('hex');
const hmac = (key: Buffer, text: string): Buffer => createHmac('sha256', key).update(text).digest();

/** Checks an AWS signature of version 4. */
export function checkSignature({ headers }: IncomingMessage, body: string, key: AccessKey): void {
  const [, keyId, scope = '', signed = '', signature] =
    AUTHORIZATION.exec(headers.authorization ?? '') ?? [];
  if (keyId === undefined) {
    const message = 'Authorization header is mandatory for signature verification';
    throw new AlternatorError('MissingAuthenticationTokenException', message);
  }
  const lines = signed.split(';').map((name) => `${name}:${String(headers[name])}`);
  const canonical = ['POST', '/', '', ...lines, '', signed, sha256(body)].join('\n');
  const subject = ['AWS4-HMAC-SHA256', headers['x-amz-date'], scope, sha256(canonical)].join('\n');
  const secret: Buffer = Buffer.from(`AWS4${key.secretAccessKey}`);
  const expected = [...scope.split('/'), subject].reduce(hmac, secret).toString('hex');
  if (keyId === key.accessKeyId && signature === expected) return;
  const message = 'The security token included in the request is invalid.';
  throw new AlternatorError('UnrecognizedClientException', message);
}
