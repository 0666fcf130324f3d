import { gzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { readObject } from '../../agent/bucket/object-reads.ts';
import { decodeManifest } from '../../common/backup-format/manifest.ts';
import { MiB } from '../../common/byte-size.ts';
import { loadConfigFiles } from '../../common/config/config-file.ts';
import { TableSelection } from '../../common/tables/table-selection.ts';
import { serverConfig } from '../../server/config.ts';
import { temporaryDirectory, TestServer } from '../support/test-server.ts';
import { saved } from './certificates.ts';

const nested = (levels: number) => '['.repeat(levels) + ']'.repeat(levels);
const many = (count: number, text: string) => Array.from({ length: count }, () => text);

it('refuses a request beyond a limit, and names the limit', async () => {
  const server = await new TestServer().start();
  await server.addOfflineCluster('c');
  const answer = async (body: unknown, headers = {}) => {
    const { status, json } = await server.request('POST', '/cluster/c/tasks', body, { headers });
    return `${status} ${json.message.slice(0, 300)}`;
  };
  const backup = (properties: object, schedule = {}) =>
    answer({ type: 'backup', schedule, properties: { location: ['s3:b'], ...properties } });
  const long = '1'.repeat(1025);

  // Refused by its stated length, before any of it is read.
  expect(await answer('', { 'content-length': 16 * MiB + 1 })).toMatch(/^413 .*larger than 16 MiB/);
  expect(await answer(`{"properties": ${nested(100_000)}}`)).toMatch(/^400 .*more than 64 levels/);
  expect(await backup({ keyspace: many(10_001, 'a') })).toMatch(/^400 .*more than 10000 patterns/);
  expect(await backup({ dc: many(10_001, 'a') })).toMatch(/^400 .*more than 10000 patterns/);
  expect(await backup({}, { window: many(1002, '1:00') })).toMatch(/^400 .*more than 1000 points/);
  for (const refusal of [
    await backup({ keyspace: [long] }),
    await backup({ location: [long] }),
    await backup({}, { cron: long }),
    await backup({}, { retry_wait: long }),
  ]) {
    expect(refusal).toMatch(/^400 .*longer than 1024 characters/);
  }
  expect(new TableSelection(many(10_000, 'a')).has({ keyspace: 'a', table: 'b' })).toBe(true);
});

it.each([
  ['deep', `debug: ${nested(65)}`, 'more than 64 levels'],
  ['deeper than the stack', `debug: ${nested(20_000)}`, 'more than 64 levels'],
  ['inside itself', 'debug: &a { again: *a }', 'more than 64 levels'],
  ['large', `# ${'x'.repeat(MiB)}`, 'larger than 1MiB'],
  [
    'multiplied by aliases',
    `debug:\n- &a0 [x]\n${many(30, '')
      .map((_, n) => `- &a${n + 1} [*a${n}, *a${n}]`)
      .join('\n')}`,
    'Excessive alias count',
  ],
])('refuses a config file that is %s', (_name, text, reason) => {
  const path = saved(temporaryDirectory(), 'config.yaml', text);
  expect(() => loadConfigFiles([path], serverConfig)).toThrow(
    new RegExp(`config.yaml: .*${reason}`),
  );
});

it('refuses a manifest that is too large, packed or not', async () => {
  const chunk = Buffer.alloc(37 * MiB);
  const member = gzipSync(chunk, { level: 1 });
  await expect(decodeManifest(Buffer.concat(many(13, '').map(() => member)))).rejects.toThrow(
    'larger than 480 MiB once decompressed',
  );

  // Pages that are never touched cost nothing.
  const bucket: any = { name: 'b', get: () => [Buffer.allocUnsafe(481 * MiB)] };
  await expect(readObject(bucket, 'manifest')).rejects.toThrow('b/manifest is larger than 480 MiB');
});

it('refuses a manifest by the size that it states, without decompressing it', async () => {
  const stating = (size: number, text: Buffer) => {
    const bytes = gzipSync(text, { level: 0 });
    bytes.writeUInt32LE(size, bytes.length - 4);
    return decodeManifest(bytes);
  };
  await expect(stating(481 * MiB, Buffer.alloc(MiB))).rejects.toThrow('larger than 480 MiB');
  await expect(stating(480 * MiB, Buffer.alloc(MiB))).rejects.toThrow('incorrect length check');
  await expect(stating(481 * MiB, Buffer.alloc(9))).rejects.toThrow('incorrect length check');
});

it('gets through a manifest of token lists that never end', async () => {
  // Searching on from each would take hours.
  const bytes = gzipSync('"tokens":['.repeat(1_000_000));
  await expect(decodeManifest(bytes)).rejects.toThrow('not gzipped JSON');
});
