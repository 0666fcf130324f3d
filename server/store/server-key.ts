import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto';
import {
  existsSync,
  linkSync,
  mkdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { codeOf, invalid, messageOf } from '../../common/errors.ts';
import type { Logger } from '../../common/service/logger.ts';
import { syncDirectory } from '../../common/service/sync-to-disk.ts';

const CIPHER = 'aes-256-gcm';
const FORMAT = 'v1';
const MIN_KEY_CHARACTERS = 32;

/** Seals values so that only a server with the same key file can read them, and nobody can alter them. */
export class ServerKey {
  /** Tells keys apart without giving them away. */
  readonly id: string;
  readonly path: string;
  readonly #material: string;
  readonly #key: Buffer;

  constructor(path: string, material: string) {
    this.path = path;
    this.#material = material;
    this.id = this.derive('key id').toString('hex', 0, 8);
    this.#key = this.derive('sealing');
  }

  /** 32 bytes that say nothing about those for another purpose. */
  derive(purpose: string): Buffer {
    return Buffer.from(hkdfSync('sha256', this.#material, '', `drydock ${purpose}`, 32));
  }

  /** The result opens only with the same `context`, so it cannot be put to another use. */
  seal(context: string, value: unknown): string {
    const nonce = randomBytes(12);
    const cipher = createCipheriv(CIPHER, this.#key, nonce).setAAD(Buffer.from(context));
    const data = Buffer.concat([cipher.update(JSON.stringify(value)), cipher.final()]);
    const parts = [nonce, data, cipher.getAuthTag()].map((part) => part.toString('base64url'));
    return [FORMAT, ...parts].join('.');
  }

  /** Undefined if it was sealed under another key or context, or was altered. */
  open(context: string, sealed: string): unknown {
    const [format, ...parts] = sealed.split('.');
    const [nonce, data, tag] = parts.map((part) => Buffer.from(part, 'base64url'));
    if (format !== FORMAT || !nonce || !data || !tag) return undefined;
    try {
      const cipher = createDecipheriv(CIPHER, this.#key, nonce, { authTagLength: 16 });
      cipher.setAAD(Buffer.from(context)).setAuthTag(tag);
      return JSON.parse(Buffer.concat([cipher.update(data), cipher.final()]).toString());
    } catch {
      return undefined;
    }
  }
}

/** Reads the key file, which is made at the first start. */
export async function loadServerKey(
  config: { key_file: string; data_dir: string },
  log: Logger,
): Promise<ServerKey> {
  const path = config.key_file || join(config.data_dir, 'secret.key');
  try {
    if (!existsSync(path)) await createKeyFile(path);
    const material = readFileSync(path, 'latin1').trim();
    if (material.length < MIN_KEY_CHARACTERS) {
      throw invalid(`it must hold at least ${MIN_KEY_CHARACTERS} random characters`);
    }
    // Only a warning, because Kubernetes mounts secrets readable by the pod's group.
    if ((statSync(path).mode & 0o077) !== 0) {
      log.warn(`other users can read the key file; run "chmod 600 ${path}"`);
    }
    return new ServerKey(path, material);
  } catch (error) {
    throw invalid(`key_file: cannot use ${path}: ${messageOf(error)}`, error);
  }
}

// The file appears whole or not at all, and of two servers that start together one wins.
async function createKeyFile(path: string): Promise<void> {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  const draft = `${path}.${randomBytes(6).toString('hex')}`;
  writeFileSync(draft, `${randomBytes(32).toString('hex')}\n`, { mode: 0o600, flush: true });
  try {
    linkSync(draft, path);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
  } finally {
    rmSync(draft);
  }
  await syncDirectory(dirname(path));
}
