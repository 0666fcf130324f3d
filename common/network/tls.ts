import { createHash, createPrivateKey, X509Certificate } from 'node:crypto';
import { mkdir, readFile, rename, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { createSecureContext, type SecureContextOptions, type Server } from 'node:tls';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { codeOf, invalid, messageOf } from '../errors.ts';
import type { Logger } from '../service/logger.ts';
import { DAY, SECOND } from '../time/duration.ts';

/** The TLS keys that the server's and the agent's config share. */
export const tlsConfigKeys = {
  tls_version: z.enum(['TLSv1.0', 'TLSv1.2', 'TLSv1.3']).default('TLSv1.2'),
  tls_cert_file: z.string().default(''),
  tls_key_file: z.string().default(''),
};
export type TlsConfig = z.output<z.ZodObject<typeof tlsConfigKeys>> & {
  data_dir: string;
  tls_ca_file?: string;
};

const RENEWAL_CHECK_MS = SECOND;

/** Options for an HTTPS listener: the configured certificate, else one that is made once and kept. */
export async function loadTlsOptions(
  config: TlsConfig,
  log: Logger,
): Promise<SecureContextOptions> {
  const minVersion = config.tls_version === 'TLSv1.0' ? 'TLSv1' : config.tls_version;
  const files = await readConfiguredFiles(config);
  const pem = files.cert ?? (await selfSignedPem(join(config.data_dir, 'self-signed.pem'), log));
  return checked({ minVersion, cert: pem, key: pem, ...files });
}

/** Takes up the configured files whenever they change, until the server closes. */
export function renewCertificates(
  server: Server,
  config: TlsConfig,
  initial: SecureContextOptions,
  log: Logger,
): void {
  let current = initial;
  let lastProblem = '';
  // Files are read rather than watched: Kubernetes and certbot renew by moving links above them.
  async function check(): Promise<void> {
    try {
      const next = { ...current, ...(await readConfiguredFiles(config)) };
      if (!isDeepStrictEqual(next, current)) {
        server.setSecureContext(checked(next));
        current = next;
        log.info({ fingerprint: servedFingerprint(next) }, 'took up the renewed certificate');
      }
      lastProblem = '';
    } catch (error) {
      const problem = messageOf(error);
      if (problem !== lastProblem) log.warn(`the earlier certificate stays in use: ${problem}`);
      lastProblem = problem;
    }
  }
  const timer = setInterval(() => void check(), RENEWAL_CHECK_MS).unref();
  server.once('close', () => clearInterval(timer));
}

/** Of the public key alone, so that a certificate which is renewed with its key keeps it. */
export function keyFingerprint(certificate: string | Buffer): string {
  const key = new X509Certificate(certificate).publicKey.export({ type: 'spki', format: 'der' });
  return `sha256:${createHash('sha256').update(key).digest('hex')}`;
}

export function servedFingerprint({ cert }: SecureContextOptions): string {
  return keyFingerprint(cert as string);
}

async function readConfiguredFiles({
  tls_cert_file,
  tls_key_file,
  tls_ca_file,
}: TlsConfig): Promise<{ cert?: string; key?: string; ca?: string }> {
  const pair = (tls_cert_file !== '' || tls_key_file !== '') && {
    cert: await readPem('tls_cert_file', tls_cert_file),
    key: await readPem('tls_key_file', tls_key_file),
  };
  return { ...pair, ...(tls_ca_file && { ca: await readCa('tls_ca_file', tls_ca_file) }) };
}

function checked(options: SecureContextOptions): SecureContextOptions {
  try {
    // OpenSSL alone accepts an empty file, and a key of another type than the certificate's.
    const key = createPrivateKey(options.key as string);
    if (!new X509Certificate(options.cert as string).checkPrivateKey(key)) {
      throw invalid('the key belongs to another certificate');
    }
    createSecureContext(options);
    return options;
  } catch (error) {
    throw invalid(
      `tls_cert_file, tls_key_file: not a PEM certificate with its key: ${messageOf(error)}`,
      error,
    );
  }
}

/** Given an empty list of CAs, Node would trust the public ones. */
export async function readCa(configKey: string, path: string): Promise<string> {
  const pem = await readPem(configKey, path);
  if (pem.includes('CERTIFICATE-----')) return pem;
  throw invalid(`${configKey}: ${path} holds no PEM certificate`);
}

export async function readPem(configKey: string, path: string): Promise<string> {
  if (path === '') throw invalid(`${configKey} is missing: a certificate and its key go together`);
  return readFile(path, 'utf8').catch((error: unknown) => {
    throw invalid(`${configKey}: cannot read ${path}: ${messageOf(error)}`, error);
  });
}

// Key and certificate share one file, so that a crash cannot leave half a pair.
async function selfSignedPem(path: string, log: Logger): Promise<string> {
  const kept = await readFile(path, 'utf8').catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') log.warn(`cannot read ${path}: ${messageOf(error)}`);
  });
  if (kept) return kept;

  const { generate } = (await import('selfsigned')).default;
  const pair = await generate([{ name: 'commonName', value: 'drydock' }], {
    keyType: 'ec',
    curve: 'P-256',
    algorithm: 'sha256',
    notAfterDate: new Date(Date.now() + 3650 * DAY),
  });
  const pem = `${pair.private}\n${pair.cert}\n`;
  try {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await writeFile(`${path}.tmp`, pem, { mode: 0o600, flush: true });
    await rename(`${path}.tmp`, path);
  } catch (error) {
    // Containers often have a read-only root, which is no reason not to serve.
    log.warn(
      `the generated certificate will change at the next start; set data_dir to a writable directory to keep it: ${messageOf(error)}`,
    );
  }
  return pem;
}
