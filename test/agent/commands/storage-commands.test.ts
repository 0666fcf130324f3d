import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { crc32 } from 'node:zlib';
import { describe, expect, it, onTestFinished } from 'vitest';
import { runProgram } from '../../../sandbox/launcher/programs.ts';
import { sstable } from '../../server/tasks/backup/support/scripted-node.ts';
import { keysLike } from '../../server/tasks/backup/support/stored-backups.ts';
import { createWorld } from '../../server/tasks/backup/support/world.ts';
import { hasSharedData, sharedData } from '../../support/shared-data.ts';
import { FakeS3 } from '../../support/storage/fake-s3.ts';
import { temporaryDirectory } from '../../support/test-server.ts';

function agentWith(config: object) {
  const file = join(temporaryDirectory(), 'agent.yaml');
  writeFileSync(file, JSON.stringify(config));
  return (...args: string[]) => runProgram('scylla-manager-agent', [...args, '-c', file]);
}

function write(path: string, content: string | Buffer) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
}

/** The content of every file under a directory, by relative path. */
function filesUnder(root: string) {
  const files = readdirSync(root, { recursive: true, withFileTypes: true }).filter((entry) =>
    entry.isFile(),
  );
  const paths = files.map((file) => join(file.parentPath, file.name));
  return Object.fromEntries(
    paths.map((path) => [relative(root, path), readFileSync(path, 'latin1')]),
  );
}

function failure(text: string) {
  return {
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(new RegExp(`^FAILED: [^\n]*${text}[^\n]*\n$`)),
  };
}

describe('check-location', () => {
  it('is silent and leaves nothing when all is well, and otherwise gives one line', async () => {
    const store = await new FakeS3().start();
    onTestFinished(() => store.stop());
    await store.createBucket('backups');
    const agent = agentWith({ ...store.config, localstorage: { path: temporaryDirectory() } });

    expect(await agent('check-location', '-L', 's3:backups/prod')).toEqual({
      code: 0,
      stdout: '',
      stderr: '',
    });
    expect(store.requests.map(({ operation }) => operation)).toEqual([
      'list',
      'list',
      'put',
      'list',
      'get',
      'delete',
    ]);
    expect(store.buckets.get('backups')!.size).toBe(0);

    store.inject('delete', { status: 403, code: 'AccessDenied' }, { times: 3 });
    expect(await agent('check-location', '-L', 's3:backups')).toEqual(
      failure('cannot delete from s3:backups: access refused'),
    );
    expect(await agent('check-location', '-L', 'localstorage:misspelt')).toEqual(
      failure('the bucket does not exist'),
    );
  });
});

describe('download-files', () => {
  /** Two backups in a directory, between which a name was reused and a table was filled. */
  async function backedUp() {
    const world = createWorld({ dcs: ['dc1'], tables: ['shop.orders', 'logs.lines'] });
    const task = world.addTask();
    const node = world.node();
    node.write('shop.orders', sstable(1, 'older'));
    const { tag: first } = await world.backUp(task);
    node.write('shop.orders', sstable(1, 'newer'));
    node.write('logs.lines', sstable(1, 'lines'));
    const { tag: second } = await world.backUp(task);

    const [storage, target] = [temporaryDirectory(), temporaryDirectory()];
    for (const [key, { bytes }] of world.objects) write(join(storage, 'b', key), bytes);
    const agent = agentWith({ localstorage: { path: storage } });
    return {
      first,
      second,
      target,
      storedPath: (pattern: RegExp) => join(storage, 'b', keysLike(world.objects, pattern)[0]!),
      download: (...args: string[]) =>
        agent('download-files', '-L', 'localstorage:b', '-n', node.hostId, '-d', target, ...args),
    };
  }
  const inDirectory = (directory: string, data: string) =>
    Object.fromEntries(
      [...sstable(1, data)].map(([name, bytes]) => [`${directory}/${name}`, String(bytes)]),
    );
  const ORDERS = ['-K', 'shop', '--mode', 'sstableloader'];

  it('gives each tag its own bytes, and replaces other files only when told to', async () => {
    const { download, first, second, target } = await backedUp();
    expect(await download('-T', first, ...ORDERS)).toEqual({ code: 0, stdout: '', stderr: '' });
    expect(filesUnder(target)).toEqual(inDirectory('shop/orders', 'older'));
    expect(await download('-T', second, ...ORDERS)).toEqual(
      failure('exists with other content; use --clear-tables'),
    );

    write(join(target, 'shop/orders/me-7-big-Data.db'), 'cleared');
    write(join(target, 'shop/orders/snapshots/mine/me-7-big-Data.db'), 'kept');
    const before = filesUnder(target);
    const { stdout } = await download('-T', second, ...ORDERS, '--clear-tables', '--dry-run');
    expect(stdout).toMatch(
      /^Clear:\n[^]*me-7-big-Data.db\n\nDownload:\n {2}- shop.orders \(4\dB\) to \S+\/shop\/orders\n\nDisk space needed:/,
    );
    expect(filesUnder(target)).toEqual(before);

    await download('-T', second, ...ORDERS, '--clear-tables');
    expect(filesUnder(target)).toEqual({
      ...inDirectory('shop/orders', 'newer'),
      'shop/orders/snapshots/mine/me-7-big-Data.db': 'kept',
    });
  });

  it('fills the upload directory of the table as it is now', async () => {
    const { download, second, target } = await backedUp();
    const [dropped, live] = ['f', '0'].map((digit) => `shop/orders-${digit.repeat(32)}`);
    for (const directory of [dropped, live])
      mkdirSync(join(target, directory!), { recursive: true });
    utimesSync(join(target, dropped!), 0, 0);
    await download('-T', second, '-K', '*,!logs', '--mode', 'upload');
    expect(filesUnder(target)).toEqual(inDirectory(`${live}/upload`, 'newer'));
  });

  it('warns of a pattern that does nothing', async () => {
    const { download, second } = await backedUp();
    const { code, stderr } = await download('-T', second, '-K', '*,!shop.order', '--dry-run');
    expect(code).toBe(0);
    expect(stderr).toContain('!shop.order matches no table; the nearest name is shop.orders');
  });

  it('refuses a lost file before it changes anything, keeps no bad one, and carries on later', async () => {
    const { download, second, target, storedPath } = await backedUp();
    const data = storedPath(/orders.*Data\.db$/);
    rmSync(data);
    expect(await download('-T', second)).toEqual(failure('Data.db is missing'));
    expect(readdirSync(target)).toEqual([]);

    write(data, 'nEwer');
    expect(await download('-T', second, ...ORDERS)).toEqual(
      failure('Data.db is damaged: its CRC-32'),
    );
    expect(Object.keys(filesUnder(target)).filter((path) => /Data|partial/.test(path))).toEqual([]);

    write(data, 'newer');
    expect((await download('-T', second, ...ORDERS)).code).toBe(0);
    expect(filesUnder(target)).toEqual(inDirectory('shop/orders', 'newer'));
  });

  it('explains a wrong tag, node, pattern or pair of actions', async () => {
    const { download, second } = await backedUp();
    expect(
      await Promise.all([
        download('-T', 'sm_20200101000000UTC'),
        download('-T', second, '-n', 'other'),
        download('-T', second, '-K', 'shpo'),
        download('--dry-run', '--dump-tokens'),
      ]),
    ).toEqual([
      failure('has no backup sm_20200101000000UTC; see --list-snapshots'),
      failure('no backup of node other; see --list-nodes'),
      failure('no table of backup'),
      { code: 1, stdout: '', stderr: expect.stringContaining('cannot be used with') },
    ]);
  });
});

describe.skipIf(!hasSharedData)("download-files on ScyllaDB Manager's bucket", () => {
  const TAGS = ['sm_20261220064111UTC', 'sm_20261220064107UTC', 'sm_20261220064103UTC'];
  function current() {
    const agent = agentWith({ localstorage: { path: sharedData('manager-backups') } });
    const meta = sharedData(
      'manager-backups/current/backup/meta/cluster/c16d204b-b7db-4d34-8483-c333d44701b3',
    );
    const hostId = readdirSync(join(meta, 'dc/dc1/node')).find((name) =>
      name.startsWith('2c12cef9'),
    )!;
    return async (...args: string[]) => {
      const { code, stdout, stderr } = await agent(
        'download-files',
        '-L',
        'localstorage:current',
        '-n',
        hostId,
        ...args,
      );
      expect([code, stderr]).toEqual([0, '']);
      return stdout;
    };
  }

  it('lists nodes and tags, and prints exact tokens', async () => {
    const download = current();
    const [nodes, tags, tokens, manifest] = await Promise.all([
      download('--list-nodes'),
      download('--list-snapshots', '-K', 'shop'),
      download('--dump-tokens', '-T', TAGS[0]!),
      download('--dump-manifest', '-T', TAGS[0]!, '-K', 'metrics'),
    ]);
    expect(nodes).toMatch(
      /^Cluster: sample \(c16d204b-\S+\)\ndc1:\n {2}- 127.0.20.31 \(2c12cef9-\S+\)\n.*00811e7e.*\n.*411ebe08.*\n\n$/,
    );
    expect(tags).toBe(`${TAGS.join('\n')}\n`);
    expect(tokens).toMatch(/^-9186872100703615039(,-?\d+){15}\n$/);
    expect(manifest).toContain('\n  "tokens": [\n    -9186872100703615039,');
    expect(JSON.parse(manifest).index).toMatchObject([{ table: 'samples' }]);
  });

  it.each([
    [TAGS[2]!, { size: 36, crc32: 2891939192, hasScyllaDb: true }],
    [TAGS[1]!, { size: 144227, crc32: 136429145, hasScyllaDb: false }],
  ])('picks the version that %s uses', async (tag, expected) => {
    const target = temporaryDirectory();
    await current()('-T', tag, '-d', target);
    const directory = join(
      target,
      'shop',
      readdirSync(join(target, 'shop')).find((name) => /^orders-[0-9a-f]{32}$/.test(name))!,
    );
    const data = readFileSync(join(directory, 'me-3-big-Data.db'));
    expect({
      size: data.length,
      crc32: crc32(data),
      hasScyllaDb: existsSync(join(directory, 'me-3-big-Scylla.db')),
    }).toEqual(expected);
  });
});
