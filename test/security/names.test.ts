import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { readObject } from '../../agent/bucket/object-reads.ts';
import { createBuckets } from '../../agent/bucket/open-bucket.ts';
import { agentConfig } from '../../agent/config.ts';
import { route } from '../../agent/engine/scylla/rest.ts';
import { parseLocation } from '../../common/backup-format/location.ts';
import { decodeManifest } from '../../common/backup-format/manifest.ts';
import { discardStaged, stageBatch } from '../../openapi/node-api/restore.ts';
import { tokenize } from '../../server/schema/cql/tokens.ts';
import { dropStatement, Schema } from '../../server/schema/schema.ts';
import { alterStatement } from '../../server/tasks/restore/changes/held-tombstones.ts';
import { signatureOf } from '../../server/tasks/restore/plan/schema/plan-schema.ts';
import { runSctool } from '../cli/support/run-sctool.ts';
import { scriptedServer } from '../server/scripted-server.ts';
import { temporaryDirectory } from '../support/test-server.ts';

const awkward = fc.string({
  unit: fc.constantFrom(...'a\'";-/*$ .)%?#\\\n'.split('')),
  minLength: 1,
});
const valuesIn = (cql: string) => tokenize(cql).map(({ value }) => value);

describe('a name stays text', () => {
  it('in CQL, also where it comes from a saved schema', () => {
    const property = fc.property(awkward, awkward, (keyspace, name) => {
      expect(valuesIn(dropStatement({ kind: 'table', keyspace, name }))).toEqual(
        ['drop table if exists'.split(' '), keyspace, '.', name].flat(),
      );
      const alter = alterStatement({ keyspace, table: name }, { tombstoneGc: { mode: name } });
      expect(valuesIn(alter)).toEqual(
        [
          'alter',
          'table',
          keyspace,
          '.',
          name,
          'with tombstone_gc = { mode :'.split(' '),
          name,
          '}',
        ].flat(),
      );
      for (const quote of ["'", '"']) {
        const type = quote + name.replaceAll(quote, quote + quote) + quote;
        const { objects } = Schema.parse([`CREATE FUNCTION k.f(a ${type}, b k.${type})`]);
        expect(valuesIn(signatureOf(objects[0]!))).toEqual(['(', name, ',', name, ')']);
      }
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });

  it("in the node's URLs", () => {
    const property = fc.property(awkward, (name) => {
      const segments = route`/describe_ring/${name}`.split(/[/?#\\]/);
      expect(segments.map(decodeURIComponent)).toEqual(['', 'describe_ring', name]);
    });
    fc.assert(property, { seed: 1 });
  });

  it("in metrics, sctool's URLs and the terminal", async () => {
    const { server } = await scriptedServer({ config: { prometheus: '127.0.0.1:0' } });
    const name = 'a/b?c#%2e"} 1\nforged_metric 1\n\u001b]0;title\u0007\u009b2J';
    const id = await server.addOfflineCluster(name);
    await server.addTask(id, { name: 'nightly', labels: { [name]: name } });

    const { text } = await server.monitoring();
    expect(text).toContain(String.raw`\"} 1\nforged_metric`);
    expect(text).not.toMatch(/^forged_metric/m);

    const { apiUrl } = server;
    const [list, tasks, parent] = await Promise.all([
      runSctool('cluster list', { apiUrl }),
      runSctool(['tasks', '-c', name], { apiUrl }),
      runSctool('tasks -c ..', { apiUrl }),
    ]);
    expect(list.stdout).toContain(String.raw`1 forged_metric 1 \u001b]0;title\u0007\u009b2J`);
    expect(tasks.stdout).toContain('backup/nightly');
    expect(list.stdout + tasks.stdout).not.toMatch(/(?!\n)\p{Cc}/u);
    expect(parent.stderr).toContain('are not names');
  });

  it('in a log for the console', () => {
    const script = `import { createLogger } from './common/service/logger.ts';
      createLogger({ mode: 'stdout', level: 'info', encoding: 'console' }).info('a\\nforged\\u001b[2J');`;
    const output = execFileSync(process.execPath, [
      '--import',
      'tsx',
      '--input-type=module',
      '-e',
      script,
    ]);
    expect(String(output)).toMatch(/^\S+\tINFO\ta forged\\u001b\[2J\n$/);
  });
});

describe('the agent stays in its directories', () => {
  const PATHS = ['..', '.', '', '../x', '/etc', 'a\\..\\b', 'a\0', 'a\nb'];

  it.each(PATHS)('whatever a manifest or a request names: %j', async (path) => {
    const table = {
      keyspace: 'k',
      table: 't',
      version: 'v',
      files: ['f'],
      scylla_manifests: ['m'],
    };
    const decode = (fields: object) =>
      decodeManifest(gzipSync(JSON.stringify({ index: [{ ...table, ...fields }] })));
    await decode({});
    for (const [key, value] of Object.entries(table)) {
      await expect(decode({ [key]: Array.isArray(value) ? [path] : path })).rejects.toThrow(
        'not a plain file name',
      );
    }

    const accepts = (request: object) =>
      discardStaged.request.safeParse({ taskId: 't', tables: [], ...request }).success;
    const target = { keyspace: path, table: 't', tableId: '0'.repeat(32) };
    expect([{}, { taskId: path }, { batchId: path }, { tables: [target] }].map(accepts)).toEqual([
      true,
      false,
      false,
      false,
    ]);
    expect(stageBatch.request.shape.source.shape.sstables.safeParse([path]).success).toBe(false);
  });

  async function bucketBesideASecret() {
    const path = temporaryDirectory();
    const outside = join(path, 'outside');
    for (const directory of [outside, join(path, 'real/team')])
      mkdirSync(directory, { recursive: true });
    writeFileSync(join(outside, 'secret'), 'kept');
    // The bucket itself may well be a link to a mount.
    symlinkSync(join(path, 'real'), join(path, 'bucket'));
    const buckets = createBuckets(agentConfig.parse({ localstorage: { path } }));
    const bucket = await buckets.open(parseLocation('localstorage:bucket/team'));
    await bucket.put('own', Buffer.from('own'));

    async function expectNoWayThrough(directory: string, reason: string) {
      const key = `${directory}/secret`;
      for (const attempt of [
        () => readObject(bucket, key),
        () => bucket.stat(key),
        () => bucket.list(directory)[Symbol.asyncIterator]().next(),
        () => bucket.put(key, Buffer.from('changed')),
        () => bucket.put(`${directory}/new/file`, Buffer.from('new')),
        () => bucket.copy(key, 'stolen'),
        () => bucket.copy('own', key),
        () => bucket.delete([key]),
      ]) {
        await expect(attempt(), String(attempt)).rejects.toThrow(reason);
      }
      expect([readdirSync(outside), readFileSync(join(outside, 'secret'), 'utf8')]).toEqual([
        ['secret'],
        'kept',
      ]);
    }
    return { bucket, outside, inside: join(path, 'real/team'), expectNoWayThrough };
  }

  it('whatever a key or a location says', async () => {
    const { expectNoWayThrough } = await bucketBesideASecret();
    await expectNoWayThrough('../../outside', 'must stay inside');
    await expectNoWayThrough('../other-team', 'must stay inside');
    for (const text of ['localstorage:..', 'localstorage:bucket/../outside']) {
      expect(() => parseLocation(text)).toThrow('not allowed');
    }
  });

  it('whatever links are planted in a shared directory', async () => {
    const { bucket, outside, inside, expectNoWayThrough } = await bucketBesideASecret();
    symlinkSync(outside, join(inside, 'directory'));
    symlinkSync(join(outside, 'secret'), join(inside, 'file'));
    symlinkSync(join(inside, 'own'), join(inside, 'harmless'));
    await expectNoWayThrough('directory', 'symbolic link');
    await expect(readObject(bucket, 'file')).rejects.toThrow('symbolic link');
    await expect(bucket.list('')[Symbol.asyncIterator]().next()).rejects.toThrow('symbolic link');
    expect(String(await readObject(bucket, 'harmless'))).toBe('own');
  });
});
