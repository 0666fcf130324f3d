// Opens age files by the specification alone, and shares no code with the product or its library.
import {
  createDecipheriv,
  createPrivateKey,
  createPublicKey,
  diffieHellman,
  hkdfSync,
  type KeyObject,
} from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { generateKey } from '../../agent/bucket/encryption/keyring.ts';

const BECH32 = 'QPZRY9X8GF2TVDW0S3JN54KHCE6MUA7L';
const HEADER = /^age-encryption\.org\/v1\n-> X25519 (\S{43})\n(\S{43})\n--- \S{43}\n/;
const SEALED_CHUNK = 65_536 + 16;

export interface TestKey {
  id: string;
  text: string;
  secret: KeyObject;
}

export async function newKey(): Promise<TestKey> {
  const { id, text } = await generateKey();
  const letters = /^AGE-SECRET-KEY-1(\w{52})/m.exec(text)![1]!;
  const bits = letters.replace(/./g, (one) => BECH32.indexOf(one).toString(2).padStart(5, '0'));
  const hex = BigInt(`0b${bits.slice(0, 256)}`).toString(16);
  const key = Buffer.from(`302e020100300506032b656e04220420${hex.padStart(64, '0')}`, 'hex');
  return { id, text, secret: createPrivateKey({ key, format: 'der', type: 'pkcs8' }) };
}

/** A key file in a directory of its own. */
export class KeyFile {
  readonly #directory = mkdtempSync(join(tmpdir(), 'drydock-keys-'));
  readonly path = join(this.#directory, 'backup.key');

  write(...keys: TestKey[]) {
    writeFileSync(this.path, keys.map(({ text }) => text).join(''), { mode: 0o600 });
    return this;
  }

  read() {
    return readFileSync(this.path, 'utf8');
  }

  /** The section of an agent's config file. */
  configFor(...locations: string[]) {
    return { encryption: locations.map((location) => ({ location, key_file: this.path })) };
  }

  remove() {
    rmSync(this.#directory, { recursive: true, force: true });
  }
}

/** Undefined unless it is an intact file for this key. */
export function openAgeFile(file: Buffer, { secret }: TestKey) {
  const [header, share, wrapped] = HEADER.exec(file.toString('latin1', 0, 200)) ?? [];
  if (!header) return undefined;
  try {
    const ephemeral = Buffer.from(share!, 'base64');
    const jwk = { kty: 'OKP', crv: 'X25519', x: ephemeral.toString('base64url') };
    const publicKey = createPublicKey({ key: jwk, format: 'jwk' });
    const own = Buffer.from(secret.export({ format: 'jwk' }).x!, 'base64url');
    const wrapKey = derive(
      diffieHellman({ privateKey: secret, publicKey }),
      Buffer.concat([ephemeral, own]),
      'age-encryption.org/v1/X25519',
    );
    const fileKey = unseal(wrapKey, Buffer.alloc(12), Buffer.from(wrapped!, 'base64'));
    const key = derive(fileKey, file.subarray(header.length, header.length + 16), 'payload');
    const payload = file.subarray(header.length + 16);
    const count = Math.max(Math.ceil(payload.length / SEALED_CHUNK), 1);
    return Buffer.concat(
      Array.from({ length: count }, (_, at) => {
        const nonce = Buffer.alloc(12, 0);
        nonce.writeUInt32BE(at, 7);
        nonce[11] = Number(at === count - 1);
        return unseal(key, nonce, payload.subarray(at * SEALED_CHUNK, (at + 1) * SEALED_CHUNK));
      }),
    );
  } catch {
    return undefined;
  }
}

function derive(secret: Buffer, salt: Buffer, label: string) {
  return Buffer.from(hkdfSync('sha256', secret, salt, label, 32));
}

function unseal(key: Buffer, nonce: Buffer, sealed: Buffer) {
  const cipher = createDecipheriv('chacha20-poly1305', key, nonce, { authTagLength: 16 });
  cipher.setAuthTag(sealed.subarray(-16));
  return Buffer.concat([cipher.update(sealed.subarray(0, -16)), cipher.final()]);
}
