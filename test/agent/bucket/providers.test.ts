import { once } from 'node:events';
import { readdirSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { Registry } from 'prom-client';
import { generate } from 'selfsigned';
import { beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { DirectoryDriver } from '../../../agent/bucket/directory/directory-driver.ts';
import { readObject } from '../../../agent/bucket/object-reads.ts';
import { parseLocation } from '../../../common/backup-format/location.ts';
import { GiB, MiB } from '../../../common/byte-size.ts';
import { proxyFor } from '../../../common/network/http-proxy.ts';
import { DAY, HOUR } from '../../../common/time/duration.ts';
import { FakeAzure } from '../../support/storage/fake-azure.ts';
import { FakeGcs } from '../../support/storage/fake-gcs.ts';
import { FakeS3 } from '../../support/storage/fake-s3.ts';
import type { FakeStore } from '../../support/storage/fake-store.ts';
import {
  bucketsOf,
  collect,
  openIn,
  startDirectoryStore,
  type ConfigSections,
} from '../../support/storage/test-store.ts';
import { temporaryDirectory } from '../../support/test-server.ts';
import { keysIn, LARGE, SMALL_PARTS } from './bucket-contract.ts';

const SMALL = Buffer.from('content');
let tls: { cert: string; key: string };

beforeAll(async () => {
  const pair = await generate([{ name: 'commonName', value: 'store' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [
      {
        name: 'subjectAltName',
        altNames: [
          { type: 7, ip: '127.0.0.1' },
          { type: 2, value: 'store.localhost' },
        ],
      },
    ],
  });
  tls = { cert: pair.cert, key: pair.private };
});

function fileWith(content: string) {
  const path = join(temporaryDirectory(), 'file');
  writeFileSync(path, content);
  return path;
}

/** Over TLS with a private CA, as a store on the premises would be. */
async function start<Store extends FakeStore>(store: Store) {
  await store.start(tls);
  onTestFinished(() => store.stop());
  await store.createBucket('b', { locks: true });
  const rclone = { ca_cert: fileWith(tls.cert) };
  const open = (keys: ConfigSections[string] = {}) =>
    openIn(store, 'b', {
      rclone,
      [store.provider]: { ...SMALL_PARTS[store.provider as 's3'], ...keys },
    });
  return { store, open, objects: store.buckets.get('b')! };
}

describe.each([FakeS3, FakeGcs, FakeAzure])('TLS to %o', (Store) => {
  it('trusts a private CA only when told to', async () => {
    const { store, open } = await start(new Store());
    await expect(openIn(store, 'b')).rejects.toMatchObject({
      kind: 'invalid',
      message: expect.stringContaining('rclone.ca_cert'),
    });
    await (await open()).put('key', SMALL);
    const careless = await openIn(store, 'b', {
      rclone: { insecure_skip_verify: true, user_agent: 'our-backups' },
    });
    expect(await readObject(careless, 'key')).toEqual(SMALL);
    expect(store.requests.at(-1)!.headers['user-agent']).toContain('our-backups');
  });

  it('goes through the proxy that the environment names', async () => {
    const { store, open } = await start(new Store());
    const port = Number(new URL(store.url).port);
    const tunnels: string[] = [];
    const proxy = createServer().on('connect', ({ url, headers }, socket) => {
      if (headers['proxy-authorization'] !== `Basic ${btoa('user:p@ss')}`)
        return void socket.end('HTTP/1.1 407 No\r\n\r\n');
      tunnels.push(url!);
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      pipeline(socket, connect(port, '127.0.0.1'), socket, () => undefined);
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void (vi.unstubAllEnvs(), proxy.close()));
    const proxyHost = `127.0.0.1:${(proxy.address() as AddressInfo).port}`;
    // A loopback address is never proxied, so the store goes by a name.
    const endpoint = (store.config as ConfigSections)[store.provider]!.endpoint as string;
    const elsewhere = { endpoint: endpoint.replace('127.0.0.1', 'store.localhost') };
    vi.stubEnv('NO_PROXY', 'example.com');

    vi.stubEnv('HTTPS_PROXY', `http://user:p%40ss@${proxyHost}`);
    await (await open(elsewhere)).put('key', SMALL);
    expect(new Set(tunnels)).toEqual(new Set([`store.localhost:${port}`]));

    vi.stubEnv('HTTPS_PROXY', proxyHost);
    await expect(open(elsewhere)).rejects.toThrow(
      `proxy ${proxyHost}: the proxy answered HTTP 407`,
    );
    expect(await keysIn(await open())).toEqual(['key']);
  });
});

it.each([
  ['*', 's3.example.com', true],
  ['other.org, .Example.com', 's3.example.com', true],
  ['example.com', 'notexample.com', false],
  ['s3.example.com:443', 's3.example.com', true],
  ['s3.example.com:9000', 's3.example.com', false],
  ['192.0.2.0/24', '192.0.2.7', true],
  ['192.0.2.0/30,::/0,192.0.2.0/99', '192.0.2.7', false],
  ['', 's3.example.com', false],
])('NO_PROXY=%s excepts %s: %s', (exceptions, host, expected) => {
  const env = { HTTPS_PROXY: 'proxy.example', NO_PROXY: exceptions };
  expect(proxyFor(new URL(`https://${host}`), env) === undefined).toBe(expected);
});

describe('S3', () => {
  it('has the store check the CRC-32 of each request, and pays for no other hash', async () => {
    const { store, open, objects } = await start(new FakeS3());
    store.inject('part', 'flip');
    await (await open()).put('key', LARGE);
    expect(objects.get('key')!.bytes.equals(LARGE)).toBe(true);
    for (const { headers } of store.requestsFor('part')) {
      expect(headers).toMatchObject({
        'x-amz-content-sha256': 'UNSIGNED-PAYLOAD',
        'x-amz-checksum-crc32': expect.any(String),
      });
      expect(headers['content-md5']).toBeUndefined();
    }
  });

  it.each([SMALL, LARGE])(
    'changes to MD5, once, for a store that refuses newer checksums (%#)',
    async (bytes) => {
      const { store, open, objects } = await start(new FakeS3());
      store.refusesCrc32 = true;
      const bucket = await open();
      await bucket.put('first', bytes);
      store.reset();
      await bucket.put('second', SMALL);
      await bucket.delete(['second']);
      expect(store.requests.map(({ headers }) => 'content-md5' in headers)).toEqual([true, true]);
      expect(objects.get('first')!.bytes.equals(bytes)).toBe(true);
    },
  );

  it.each([
    ['confirms', false, 'x-amz-checksum-crc32'],
    ['ignores', true, 'content-md5'],
  ])('without TLS, has a store that %s CRC-32 notice changed bytes', async (_, ignores, header) => {
    const store = await new FakeS3().start();
    onTestFinished(() => store.stop());
    await store.createBucket('b');
    store.ignoresCrc32 = ignores;
    const bucket = await openIn(store, 'b', SMALL_PARTS);
    store.inject('put', 'flip');
    await bucket.put('small', SMALL);
    store.inject('part', 'flip');
    await bucket.put('large', LARGE);
    const objects = store.buckets.get('b')!;
    expect(objects.get('small')!.bytes).toEqual(SMALL);
    expect(objects.get('large')!.bytes.equals(LARGE)).toBe(true);
    for (const { headers } of store.requestsFor('part'))
      expect(Object.keys(headers).filter((name) => /md5|crc32/.test(name))).toEqual([header]);
  });

  it('asks for encryption, storage class and ACL wherever it makes an object', async () => {
    const { store, open } = await start(new FakeS3());
    const bucket = await open({
      server_side_encryption: 'aws:kms',
      sse_kms_key_id: 'key-1',
      storage_class: 'STANDARD_IA',
      acl: 'bucket-owner-full-control',
      requester_pays: 'true',
    });
    await Promise.all([bucket.put('small', SMALL), bucket.put('large', LARGE)]);
    await Promise.all([bucket.copy('small', 'a'), bucket.copy('large', 'b')]);
    const creations = store.requests.filter(
      ({ method, query }) => method !== 'GET' && method !== 'HEAD' && !query.has('uploadId'),
    );
    expect(creations).toHaveLength(4);
    for (const { headers } of creations) {
      expect(headers).toMatchObject({
        'x-amz-server-side-encryption': 'aws:kms',
        'x-amz-server-side-encryption-aws-kms-key-id': 'key-1',
        'x-amz-storage-class': 'STANDARD_IA',
        'x-amz-acl': 'bucket-owner-full-control',
        'x-amz-request-payer': 'requester',
      });
    }
  });

  it("sends the customer's key with every request for an object", async () => {
    const { store, open } = await start(new FakeS3());
    const key = 'k'.repeat(32);
    const bucket = await open({ sse_customer_algorithm: 'AES256', sse_customer_key: key });
    store.reset();
    await bucket.put('large', LARGE);
    await bucket.copy('large', 'copy');
    await readObject(bucket, 'copy');
    for (const { headers, operation } of store.requests) {
      expect(headers['x-amz-server-side-encryption-customer-key'], operation).toBe(btoa(key));
      if (operation === 'copy')
        expect(headers['x-amz-copy-source-server-side-encryption-customer-key']).toBe(btoa(key));
    }
  });

  it('takes credentials from the environment or a profile when the config has none', async () => {
    const { store, open } = await start(new FakeS3());
    const { access_key_id, secret_access_key } = store.config.s3;
    const noKeys = { access_key_id: '', secret_access_key: '' };
    onTestFinished(() => void vi.unstubAllEnvs());
    vi.stubEnv('AWS_CONFIG_FILE', fileWith(''));
    vi.stubEnv('AWS_SHARED_CREDENTIALS_FILE', fileWith(''));
    const file = fileWith(
      `[backups]\naws_access_key_id=${access_key_id}\naws_secret_access_key=${secret_access_key}\n`,
    );
    await (
      await open({ ...noKeys, profile: 'backups', shared_credentials_file: file })
    ).put('a', SMALL);

    vi.stubEnv('AWS_PROFILE', undefined);
    vi.stubEnv('AWS_ACCESS_KEY_ID', access_key_id);
    vi.stubEnv('AWS_SECRET_ACCESS_KEY', secret_access_key);
    expect(await keysIn(await open(noKeys))).toEqual(['a']);
    await expect(open({ ...noKeys, env_auth: false })).rejects.toThrow('access refused');
    await expect(open({ secret_access_key: '' })).rejects.toThrow('go together');
  });

  it('reads a credentials file again once its key is refused', async () => {
    const { store, open } = await start(new FakeS3());
    const profile = () =>
      `[default]\naws_access_key_id=${store.accessKey}\naws_secret_access_key=s\n`;
    const file = fileWith(profile());
    vi.stubEnv('AWS_CONFIG_FILE', fileWith(''));
    vi.stubEnv('AWS_SHARED_CREDENTIALS_FILE', file);
    const bucket = await open({ access_key_id: '', secret_access_key: '', profile: 'default' });
    for (const request of [() => bucket.put('key', SMALL), () => bucket.stat('key')]) {
      store.accessKey += '-rotated';
      writeFileSync(file, profile());
      expect(await request()).toMatchObject({ size: SMALL.length });
    }
  });

  it("signs by the store's clock once its own is refused", async () => {
    const { store, open } = await start(new FakeS3());
    const bucket = await open();
    for (const request of [() => bucket.put('key', SMALL), () => bucket.stat('key')]) {
      store.clockOffsetMs += HOUR;
      expect(await request()).toMatchObject({ size: SMALL.length });
    }
  });

  it.each(['ThrottlingException', 'ExpiredToken', 'Unheard'])(
    'keeps to CRC-32 after a 400 %s',
    async (code) => {
      const { store, open } = await start(new FakeS3());
      const bucket = await open();
      store.inject('put', { status: 400, code });
      const outcome = await bucket.put('first', SMALL).then(
        () => 'stored',
        () => 'failed',
      );
      expect(outcome).toBe(code === 'Unheard' ? 'failed' : 'stored');
      await bucket.put('second', LARGE);
      expect(store.requests.filter(({ headers }) => 'content-md5' in headers)).toEqual([]);
    },
  );

  it('keeps the digest of an upload that is under way when the bucket changes to MD5', async () => {
    const { store, open, objects } = await start(new FakeS3());
    const bucket = await open({ upload_concurrency: 1 });
    store.inject('put', { status: 400, code: 'UnsupportedChecksum' });
    store.beforeRequest = async (operation) => {
      if (operation === 'part' && !objects.has('small')) await bucket.put('small', SMALL);
    };
    await bucket.put('large', LARGE);
    expect(store.requestsFor('put').map(({ headers }) => 'content-md5' in headers)).toEqual([
      false,
      true,
    ]);
    expect(objects.get('large')!.bytes.equals(LARGE)).toBe(true);
  });

  it.each(['ignored', 'refused'] as const)(
    'lists a store by which ListObjectsV2 is %s',
    async (listingV2) => {
      const { store, open } = await start(new FakeS3());
      store.listingV2 = listingV2;
      const bucket = await open({ list_chunk: 2 });
      const keys = ['a/1', 'a/2', 'b/1', 'c/1', 'd/1'];
      for (const key of keys) await bucket.put(key, SMALL);
      expect(await keysIn(bucket)).toEqual(keys);
      expect(await collect(bucket.listDirectories(''))).toEqual(['a', 'b', 'c', 'd']);
    },
  );

  it("finds the bucket's region, and remembers it", async () => {
    const { store, open } = await start(new FakeS3());
    store.region = 'eu-north-1';
    const bucket = await open({ region: 'us-west-2' });
    await bucket.put('key', SMALL);
    expect(store.requests.map(({ operation }) => operation)).toEqual(['list', 'list', 'put']);
  });

  it('makes parts larger when there would be too many', async () => {
    const { store, open, objects } = await start(new FakeS3());
    await (await open({ max_upload_parts: 2 })).put('key', LARGE);
    expect(
      store
        .requestsFor('part')
        .map(({ size }) => size)
        .sort((a, b) => b - a),
    ).toEqual([6 * MiB, LARGE.length - 6 * MiB]);
    expect(objects.get('key')!.bytes.equals(LARGE)).toBe(true);
  });

  it('copies an object past 5 GiB in parts, repeating only the part that failed', async () => {
    const { store, open, objects } = await start(new FakeS3());
    const bucket = await open({ copy_cutoff: '100G' });
    await bucket.put('huge', SMALL);
    objects.get('huge')!.size = 12 * GiB + 1;
    store.inject('copy', { status: 500, code: 'InternalError' }, { skip: 1 });
    await bucket.copy('huge', 'copy');
    expect(await bucket.stat('copy')).toMatchObject({ size: 12 * GiB + 1 });
    expect(store.requestsFor('copy')).toHaveLength(4);
  });

  it('does not take a failure inside a reply of status 200 for success', async () => {
    const { store, open, objects } = await start(new FakeS3());
    const bucket = await open();
    store.inject('commit', { status: 200, code: 'InternalError' });
    store.inject('copy', { status: 200, code: 'InternalError' });
    await bucket.put('large', LARGE);
    await bucket.put('small', SMALL);
    await bucket.copy('small', 'copy');
    expect([...objects.keys()]).toEqual(['large', 'small', 'copy']);
  });

  it('fails an upload that something else aborted, even if an older object has its size', async () => {
    const { store, open } = await start(new FakeS3());
    const bucket = await open();
    await bucket.put('key', LARGE);
    store.inject('commit', { status: 404, code: 'NoSuchUpload' });
    await expect(bucket.put('key', LARGE)).rejects.toThrow('something else aborted it');
  });

  it('deletes more than a thousand objects, and names one that it may not delete', async () => {
    const { store, open, objects } = await start(new FakeS3());
    const bucket = await open();
    await bucket.put('0', SMALL);
    const keys = Array.from({ length: 2100 }, (_, index) => String(index));
    for (const key of keys) objects.set(key, objects.get('0')!);
    store.undeletable.add('1500');
    await expect(bucket.delete(keys)).rejects.toThrow(
      /cannot delete from s3:b: 1500: access refused/,
    );
    expect([...objects.keys()]).toEqual(['1500']);
  });

  it("discards a killed process's uploads, but only old ones in the directory", async () => {
    const { store, open } = await start(new FakeS3());
    const now = Date.now();
    for (const [key, startedAt] of [
      ['db1/old', now - HOUR],
      ['db1/new', now],
      ['db10/old', now - HOUR],
    ] as const) {
      store.uploads.set(key, {
        bucket: 'b',
        key,
        startedAt,
        withCrc32: false,
        metadata: {},
        parts: new Map(),
      });
    }
    expect(await (await open()).discardUnfinished('db1', now - 1000)).toBe(1);
    expect([...store.uploads.keys()]).toEqual(['db1/new', 'db10/old']);
  });

  it("exports its work under the names of ScyllaDB Manager's agent", async () => {
    const { store } = await start(new FakeS3());
    const registry = new Registry();
    const buckets = bucketsOf(store, { rclone: { insecure_skip_verify: true } }, { registry });
    const bucket = await buckets.open(parseLocation('s3:b'));
    await bucket.put('key', SMALL);
    await readObject(bucket, 'key');
    await bucket.delete(['key']);
    store.inject('put', { status: 400, code: 'InvalidArgument' });
    await expect(bucket.put('key', SMALL)).rejects.toThrow();
    const lines = (await registry.metrics())
      .replaceAll('scylla_manager_agent_rclone_', '')
      .split('\n');
    expect(lines).toEqual(
      expect.arrayContaining([
        'bytes_transferred_total 14',
        'files_transferred_total 2',
        'files_deleted_total 1',
        'errors_total 1',
        'fatal_error 1',
        'retry_error 0',
        'http_status_code{host="127.0.0.1",method="PUT",code="400"} 1',
      ]),
    );
  });
});

describe('GCS', () => {
  it('sends the rest of a part of which the store kept only the start', async () => {
    const { store, open, objects } = await start(new FakeGcs());
    store.keepsAtMost = 3 * MiB;
    await (await open({ endpoint: `${store.url}/storage/v1/` })).put('key', LARGE);
    expect(objects.get('key')!.bytes.equals(LARGE)).toBe(true);
  });

  it('starts an upload again whose session is gone, and counts its bytes once', async () => {
    const { store, open, objects } = await start(new FakeGcs());
    store.inject('part', { status: 410, code: 'gone' }, { skip: 1 });
    let moved = 0;
    await (await open()).put('key', LARGE, { onProgress: (bytes) => (moved += bytes) });
    expect(objects.get('key')!.bytes.equals(LARGE)).toBe(true);
    expect([store.requestsFor('start').length, moved]).toEqual([2, LARGE.length]);
  });

  it('cannot delete or replace what is locked or held, and says why', async () => {
    const { open } = await start(new FakeGcs());
    const bucket = await open();
    await Promise.all([bucket.put('locked', SMALL), bucket.put('held', SMALL)]);
    await bucket.locks!.retain('locked', { mode: 'unlocked', until: Date.now() + DAY });
    await bucket.locks!.setHold('held', true);
    for (const key of ['locked', 'held']) {
      const refusal = { kind: 'conflict', message: expect.stringContaining(`b/${key}`) };
      await expect(bucket.delete([key])).rejects.toMatchObject(refusal);
      await expect(bucket.put(key, SMALL)).rejects.toMatchObject(refusal);
    }
  });

  it('gets its token through the SDK from a credentials file, and never quotes a bad one', async () => {
    const store = await new FakeGcs().start();
    onTestFinished(() => store.stop());
    await store.createBucket('b');
    const account = JSON.stringify({
      type: 'external_account',
      audience: 'test',
      subject_token_type: 'urn:ietf:params:oauth:token-type:jwt',
      token_url: `${store.url}/token`,
      credential_source: { file: fileWith('subject-token') },
    });
    const open = (content: string) =>
      openIn(store, 'b', { gcs: { token: '', service_account_file: fileWith(content) } });
    await (await open(account)).put('key', SMALL);
    expect(store.requests.map(({ operation }) => operation)).toEqual(['other', 'list', 'put']);
    store.inject('other', { status: 400, code: 'invalid_grant' });
    expect(await keysIn(await open(account))).toEqual(['key']);
    await expect(open('{"private_key": hunter2')).rejects.toThrow(
      /service_account_file \(\S+\) is not valid JSON$/,
    );
  });
});

describe('Azure', () => {
  it('fails a copy that failed in the background, and leaves no empty blob', async () => {
    const { store, open, objects } = await start(new FakeAzure());
    const bucket = await open();
    await bucket.put('key', SMALL);
    store.copyOutcome = 'failed';
    await expect(bucket.copy('key', 'copy')).rejects.toThrow('the copy failed: 500 InternalError');
    expect([...objects.keys()]).toEqual(['key']);
  });

  it('leaves no more blocks however often an upload is repeated', async () => {
    const { store, open } = await start(new FakeAzure());
    const bucket = await open();
    store.inject('commit', { status: 400, code: 'Refused' }, { times: 3 });
    for (let attempt = 0; attempt < 3; attempt++)
      await expect(bucket.put('key', LARGE)).rejects.toThrow('Refused');
    expect([...store.uncommitted.values()].map(({ size }) => size)).toEqual([3]);
  });

  it.each([2, 8])('uploads past %d of at most 8 blocks that another tool left', async (count) => {
    const { store, open, objects } = await start(new FakeAzure());
    store.mostUncommitted = 8;
    const left = Array.from({ length: count }, (_, n) => [btoa(`other-0${n}`), SMALL] as const);
    store.uncommitted.set('/testaccount/b/key', new Map(left));
    await (await open()).put('key', LARGE);
    expect(objects.get('key')!.bytes.equals(LARGE)).toBe(true);
  });

  it('does not show a copy that is still pending', async () => {
    const { store, open, objects } = await start(new FakeAzure());
    const bucket = await open();
    await bucket.put('key', SMALL);
    store.copyOutcome = 'pending';
    const stop = new AbortController();
    const copying = bucket.copy('key', 'copy', { signal: stop.signal }).catch(String);
    await vi.waitUntil(() => objects.has('copy'), { timeout: 30_000, interval: 2 });
    expect(await bucket.stat('copy')).toBeUndefined();
    expect(await keysIn(bucket)).toEqual(['key']);
    await expect(readObject(bucket, 'copy')).rejects.toMatchObject({ kind: 'not_found' });
    stop.abort('stopped');
    expect(await copying).toBe('stopped');
  });

  it('takes a SAS URL of the account or of the container, and an access tier', async () => {
    const { store, open } = await start(new FakeAzure());
    const { endpoint } = store.config.azure;
    const noKey = { account: '', key: '', endpoint: '' };
    await (
      await open({ ...noKey, sas_url: `${endpoint}/?sig=test-signature`, access_tier: 'Cool' })
    ).put('key', SMALL);
    expect(store.requestsFor('put')[0]!.headers['x-ms-access-tier']).toBe('Cool');
    expect(
      await keysIn(await open({ ...noKey, sas_url: `${endpoint}/b?sr=c&sig=test-signature` })),
    ).toEqual(['key']);
    await expect(open({ ...noKey, sas_url: `${endpoint}/other?sr=c&sig=x` })).rejects.toThrow(
      'is for the container other',
    );
    await expect(open(noKey)).rejects.toThrow('set azure.account');
  });
});

describe('a directory', () => {
  async function startDirectory() {
    const store = await startDirectoryStore();
    onTestFinished(() => store.stop());
    await store.createBucket('b');
    return { store, root: join(store.path, 'b'), bucket: await openIn(store, 'b') };
  }

  it('takes a share that is no longer mounted for an error, not for an empty bucket', async () => {
    const { store, root, bucket } = await startDirectory();
    rmSync(root, { recursive: true });
    const calls = [
      keysIn(bucket, 'a'),
      bucket.stat('a'),
      readObject(bucket, 'a'),
      bucket.put('a/b', SMALL),
      bucket.delete(['a']),
    ];
    await Promise.all(
      calls.map((call) => expect(call).rejects.toThrow(`mount the directory ${root}`)),
    );
    expect(readdirSync(store.path)).toEqual([]);
  });

  it("hides a killed process's partial file, and discards it once it is old", async () => {
    const { store, root, bucket } = await startDirectory();
    const upload = await new DirectoryDriver(store.config.localstorage, 'b').startUpload('a/key');
    onTestFinished(() => upload.abort({}));
    await upload.sendPart({ index: 0, offset: 0, bytes: SMALL, crc32: 0 }, {});
    expect(await keysIn(bucket)).toEqual([]);
    expect(await bucket.discardUnfinished('', Date.now() - HOUR)).toBe(0);
    utimesSync(join(root, 'a', readdirSync(join(root, 'a'))[0]!), 0, 0);
    expect(await bucket.discardUnfinished('', Date.now() - HOUR)).toBe(1);
    expect(readdirSync(join(root, 'a'))).toEqual([]);
  });

  it('writes while others delete the directories around it', async () => {
    const { bucket } = await startDirectory();
    await Promise.all(
      ['1', '2', '3', '4'].map(async (name) => {
        for (let round = 0; round < 25; round++) {
          await bucket.put(`a/b/c/${name}/key`, SMALL);
          await bucket.delete([`a/b/c/${name}/key`]);
        }
      }),
    );
    expect(await keysIn(bucket)).toEqual([]);
  });

  it('says which key is missing when the provider is not set up', async () => {
    const { store } = await startDirectory();
    await expect(openIn(store, 'b', { localstorage: { path: '' } })).rejects.toThrow(
      'set localstorage.path',
    );
  });
});
