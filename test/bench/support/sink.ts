import { fork } from 'node:child_process';
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { generate } from 'selfsigned';
import { MiB } from '../../../common/byte-size.ts';
import type { commands } from './sink-process.ts';

type Commands = typeof commands;
export type Sink = Awaited<ReturnType<typeof startSink>>;

/** A certificate for 127.0.0.1, and the file by which a client trusts it. */
export async function makeCertificate(directory: string) {
  const { cert, private: key } = await generate([{ name: 'commonName', value: 'sink' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }],
  });
  const caFile = join(directory, 'sink.pem');
  await writeFile(caFile, cert);
  return { tls: { cert, key }, caFile };
}

export async function startSink(directory: string) {
  const child = fork(new URL('sink-process.ts', import.meta.url), {
    serialization: 'advanced',
    // Without these, most of its time goes to getting memory from the system and giving it back.
    execArgv: [...process.execArgv, '--initial-old-space-size=256'],
    env: { MALLOC_TRIM_THRESHOLD_: `${256 * MiB}`, MALLOC_MMAP_THRESHOLD_: `${32 * MiB}` },
  });
  const ended = new AbortController();
  child.on('exit', () => ended.abort(new Error('the sink has ended')));

  async function ask<Name extends keyof Commands>(
    name: Name,
    ...[argument]: Parameters<Commands[Name]>
  ) {
    child.send([name, argument]);
    const [[answer]] = await once(child, 'message', { signal: ended.signal });
    return answer as Awaited<ReturnType<Commands[Name]>>;
  }

  const { tls, caFile } = await makeCertificate(directory);
  const endpoint = `https://127.0.0.1:${await ask('listen', tls)}`;
  const plainEndpoint = `http://127.0.0.1:${await ask('listen', undefined)}`;
  const s3 = { provider: 'Other', endpoint, access_key_id: 'bench', secret_access_key: 'bench' };
  return { ask, s3, plainEndpoint, caFile, pid: child.pid!, stop: () => void child.kill() };
}
