import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { keyPlaceOf } from '../../common/backup-format/sstable-encryption.ts';
import { runProgram } from '../../sandbox/launcher/programs.ts';
import type { ScyllaClusterOptions } from '../../sandbox/scylla/options.ts';
import { encodeAttributes } from '../../sandbox/scylla/disk/encryption.ts';
import type { DeployedCluster } from '../support/deployment-cluster.ts';
import { useDeployment } from '../support/deployment.ts';
import { addLightCluster } from '../support/light-cluster.ts';
import { startNativeStore } from '../support/storage/native-store.ts';
import { temporaryDirectory } from '../support/test-server.ts';
import { backUp, BOTH, copyBucket, editJson, SMALL } from './restore/shop.ts';

const FROM_FILE = { key_provider: 'LocalFileSystemKeyProviderFactory' };
const encryption = { keyFile: 'the key' };
const d = useDeployment({ nodes: 1, scylla: { ...SMALL, encryption } });

const NO_KEYS = /the keys of tables that are encrypted at rest are not in the backup \((.*?)\)/;
const rowsOf = (prefix: string) =>
  Object.fromEntries(Array.from({ length: 20 }, (_, at) => [`${prefix}${at}`, 'secret']));
const noticesOf = ({ run }: any): string => (run.notices ?? []).join('\n');
const cluster = (nodes: number, scylla: ScyllaClusterOptions) =>
  addLightCluster(d, { datacenters: { dc1: nodes }, scylla: { ...SMALL, ...scylla } });

/** One SSTable on each node from before it was encrypted, and one from after. */
function createEncrypted({ sim }: DeployedCluster, table: string, provider: string) {
  sim.createTable(table, { replication: 1 });
  sim.write(table, rowsOf('plain'));
  sim.flush(table);
  sim.execute(
    `ALTER TABLE ${table} WITH scylla_encryption_options = {'key_provider': '${provider}'}`,
  );
  sim.write(table, rowsOf('sealed'));
  sim.flush(table);
  return { ...rowsOf('plain'), ...rowsOf('sealed') };
}

function flipByte(path: string) {
  const bytes = readFileSync(path);
  bytes[bytes.length - 1]! ^= 1;
  writeFileSync(path, bytes);
}

const isSealed = (data: string) => !readFileSync(data, 'utf8').includes('secret');

const validate = (location: string[], status: string) =>
  d
    .startTask('validate_backup', { location, read_data: 100 })
    .then((task) => d.waitForStatus(task, status));

describe('a table that is encrypted with a key file', () => {
  const TABLE = 'vault.cards';
  const keyspace = ['vault'];
  let rows: Record<string, string>;
  let backup: Awaited<ReturnType<typeof backUp>>;

  it('is backed up, with a notice, and not read again while it stays the same', async () => {
    rows = createEncrypted(d, TABLE, FROM_FILE.key_provider);
    d.sim.createTable('vault.open');
    d.sim.write('vault.open', { a: '1' });
    const properties = { location: [d.location], keyspace };
    const first = await d.runTask('backup', properties);
    expect(NO_KEYS.exec(noticesOf(first))?.[1]).toBe(TABLE);
    backup = { location: [d.location], snapshot_tag: first.progress.snapshot_tag };

    // Had the agent read it, it would have seen other bytes, and sent them.
    const directory = d.sim.tableDirectory(TABLE, d.sim.node(0));
    const names = readdirSync(directory).filter((name) => name.endsWith('-Data.db'));
    const data = names.map((name) => join(directory, name)).find(isSealed)!;
    flipByte(data);
    const second = await d.runTask('backup', properties);
    flipByte(data);
    expect(copyBucket(d).files(/\.sm_/)).toEqual([]);
    expect(noticesOf(second)).toMatch(NO_KEYS);
  });

  it('is validated by its recorded checksums', async () => {
    expect(noticesOf(await validate([d.location], 'DONE'))).not.toContain('not checked');
    const { location, files } = copyBucket(d);
    flipByte(files(/cards.*Data\.db$/).find(isSealed)!);
    expect((await validate(location, 'ERROR')).run.cause).toContain('has the CRC-32');
  });

  it("is validated, downloaded and restored from ScyllaDB Manager's backup", async () => {
    const { location, files } = copyBucket(d);
    for (const path of files(/_manifest\.json\.gz$/))
      editJson(path, (text) => text.replaceAll('"drydock":', '"other":'));
    expect(noticesOf(await validate(location, 'DONE'))).toContain(
      '1 Data.db file(s) were read but not checked',
    );

    const dataDir = temporaryDirectory();
    const flags = ['-L', location[0]!, '-T', backup.snapshot_tag, '-K', TABLE, '-d', dataDir];
    const { code, stderr } = await runProgram('scylla-manager-agent', [
      'download-files',
      '-c',
      d.agents[0]!.configFile,
      ...flags,
    ]);
    expect({ code, stderr }).toMatchObject({ code: 0, stderr: expect.stringMatching(NO_KEYS) });
    const downloaded = readdirSync(dataDir, { recursive: true, encoding: 'utf8' })
      .filter((path) => path.endsWith('-Data.db'))
      .map((path) => isSealed(join(dataDir, path)));
    expect(new Set(downloaded)).toEqual(new Set([false, true]));

    d.sim.execute(`TRUNCATE ${TABLE}`);
    const restore = { ...backup, location, keyspace: [TABLE], restore_tables: true };
    expect(noticesOf(await d.runTask('restore', restore))).toMatch(NO_KEYS);
    d.sim.assertRows(TABLE, rows);

    // The SSTable beside it is still held to its digest.
    flipByte(files(/cards.*Data\.db$/).find((path) => !isSealed(path))!);
    expect((await validate(location, 'ERROR')).run.cause).toContain('Digest.crc32 says');
  });
});

it('replicated keys reach every node before the tables that need them', async () => {
  const source = await cluster(1, { encryption });
  const rows = createEncrypted(source, 'vault.cards', 'ReplicatedKeyProviderFactory');
  const narrow = await source.runTask('backup', { location: [d.location], keyspace: ['vault'] });
  expect(noticesOf(narrow)).toContain('add system_replicated_keys to --keyspace');
  const backup = await backUp(source);

  const target = await cluster(3, { encryption });
  const restore = { ...backup, ...BOTH, keyspace: ['vault', 'system_replicated_keys'] };
  const flags = ['-L', d.location, '-T', backup.snapshot_tag, '-K', 'vault', '--dry-run'];
  const preview = await target.sctool('restore', '--restore-schema', '--restore-tables', ...flags);
  expect(preview.stdout + preview.stderr).toContain(
    'name system_replicated_keys in --keyspace too',
  );

  const keysAtLoad = new Set<number>();
  target.sim.loads.on(({ table }) => {
    if (table !== 'cards') return;
    for (const node of target.sim.nodes) {
      const keys = target.sim.storedRows('system_replicated_keys.encrypted_keys', node);
      keysAtLoad.add(Math.min(keys.length, 1));
    }
  });
  await target.runTask('restore', restore);
  target.sim.assertRows('vault.cards', rows);
  expect([...keysAtLoad]).toEqual([1]);
  expect(target.sim.loads.log.filter(({ outcome }) => outcome !== 'done')).toEqual([]);
});

it('a 1-1 restore brings replicated keys if their keyspace is named', async () => {
  const source = await cluster(1, { encryption });
  const rows = createEncrypted(source, 'vault.cards', 'ReplicatedKeyProviderFactory');
  const backup = await backUp(source);
  const twin = await cluster(1, { encryption, nodes: [{ tokens: source.sim.node(0).tokens }] });
  await twin.runTask('restore', { ...backup, restore_schema: true });

  const [from, to] = [source, twin].map(({ sim }) => sim.node(0));
  const place = ({ dc, rack, hostId }: any) => ({ dc, rack, host_id: hostId });
  await twin.runTask('1_1_restore', {
    ...backup,
    source_cluster_id: source.id,
    keyspace: ['vault', 'system_replicated_keys'],
    nodes_mapping: [{ source: place(from), target: place(to) }],
  });
  twin.sim.assertRows('vault.cards', rows);
});

it('a native backup of encrypted tables records the checksums of the stored bytes', async () => {
  const { agentConfig, objectStores } = await startNativeStore();
  const scylla = { ...SMALL, objectStores, encryption: { userTables: FROM_FILE } };
  const c = await d.addCluster({ nodes: 1, agentConfig, scylla });
  onTestFinished(() => c.destroy());
  c.sim.createTable('vault.cards');
  c.sim.write('vault.cards', rowsOf('sealed'));

  const location = ['s3:native'];
  const backup = await backUp(c, { location, keyspace: ['vault'], method: 'native' });
  expect(c.sim.transfers.matching('vault.cards')).toHaveLength(1);
  await c.runTask('validate_backup', { location, read_data: 100 });
  c.sim.execute('TRUNCATE vault.cards');
  await c.runTask('restore', { ...backup, location, restore_tables: true, method: 'auto' });
  c.sim.assertRows('vault.cards', rowsOf('sealed'));
});

it('an SSTable that names no key provider has replicated keys if its key has an ID', () => {
  const options = { cipher_algorithm: 'AES/CBC/PKCS5Padding' };
  expect(keyPlaceOf(encodeAttributes({ options, keyId: '7' }))).toBe('replicated');
  expect(keyPlaceOf(encodeAttributes({ options }))).toBe('external');
  const fromKms = { key_provider: 'KmsKeyProviderFactory' };
  expect(keyPlaceOf(encodeAttributes({ options: fromKms, keyId: '7' }))).toBe('external');
  expect(keyPlaceOf(Buffer.from("a comment on 'scylla_encryption_options'"))).toBeUndefined();
});
