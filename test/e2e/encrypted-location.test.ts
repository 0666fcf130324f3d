import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { identityToRecipient } from 'age-encryption';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { runProgram } from '../../sandbox/launcher/programs.ts';
import { KeyFile, newKey, openAgeFile } from '../support/age.ts';
import { useDeployment } from '../support/deployment.ts';

const TABLE = 'shop.orders';
const rows = Object.fromEntries(Array.from({ length: 50 }, (_, at) => [`k${at}`, `marker-${at}`]));
const [key, newer] = [await newKey(), await newKey()];
const file = new KeyFile().write(key);
afterAll(() => file.remove());

const d = useDeployment({ nodes: 2, agentConfig: file.configFor('localstorage:backups') });
const objects = () =>
  readdirSync(d.storageDir, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));
const agent = (...args: string[]) =>
  runProgram('scylla-manager-agent', ['-c', d.agents[0]!.configFile, ...args]);
const restore = (...more: string[]) =>
  d.sctool('restore', '-L', d.location, '--restore-tables', '--num-retries=0', '--wait', ...more);
let tag: string;

beforeAll(async () => {
  d.sim.createTable(TABLE, { replication: 2 });
  d.sim.write(TABLE, rows);
  const { progress } = await d.runTask('backup', { location: [d.location], method: 'auto' });
  tag = progress.snapshot_tag;
});

test('every object is an age file, and no key shows anywhere', async () => {
  expect(objects().join()).toMatch(/schema_with_internals.*|samples\/rows_/);
  for (const path of objects()) expect(openAgeFile(readFileSync(path), key), path).toBeDefined();

  const list = await d.sctoolOk('backup', 'list');
  const report = (await d.sctool('report')).stdout;
  const dryRun = await d.sctoolOk('backup', '-L', d.location, '--dry-run');
  expect(list).toContain(`[ENCRYPTED: ${key.id}]`);
  expect(report).toContain(`${tag}, encrypted`);
  expect(dryRun).toContain(`Encrypted with key: ${key.id}`);
  const identity = key.text.split('\n')[2]!;
  for (const secret of [identity, await identityToRecipient(identity)])
    expect([list, report, dryRun, d.logs(10_000)].join()).not.toContain(secret.slice(16));
});

test('it is validated, drilled, downloaded and restored, but never natively', async () => {
  await d.runTask('validate_backup', { location: [d.location], read_data: 100 });
  await d.runTask('drill', { location: [d.location] });
  const into = join(d.sandbox.directory, 'downloaded');
  const download = await agent('download-files', '-L', d.location, '-T', tag, '-d', into);
  expect(download).toMatchObject({ code: 0 });
  expect(readdirSync(into, { recursive: true }).join()).toContain('-Data.db');

  const refusal = /127\.[\d.]+: --method native bypasses the agent, which encrypts/;
  expect((await d.sctool('backup', '-L', d.location, '--method=native')).stderr).toMatch(refusal);
  expect((await restore('-T', tag, '--method=native')).stderr).toMatch(refusal);

  d.sim.execute(`TRUNCATE ${TABLE}`);
  expect(await restore('-T', 'latest', '--method=auto')).toMatchObject({ code: 0 });
  await d.expectRows(TABLE, rows);
});

test('a key that is gone is named by the list, the report, a validation and a restore', async () => {
  file.write(newer);
  const lack = `needs a key that the agents lack (${key.id})`;
  expect(await d.sctoolOk('backup', 'list')).toContain(`[UNKNOWN: it ${lack}]`);
  for (const flags of [
    ['-T', 'latest'],
    ['-T', tag, '--allow-partial'],
  ])
    expect((await restore(...flags)).stderr).toContain(`backup ${tag} ${lack}`);

  await d.runTask('backup', { location: [d.location], keyspace: ['shop'] });
  expect((await d.sctool('report')).stdout).toContain(
    `WARNING: ${tag} cannot be restored or purged: each ${lack}`,
  );
  const properties = { location: [d.location], delete_orphaned_files: true, read_data: 100 };
  const before = objects();
  const { run } = await d.waitForStatus(await d.startTask('validate_backup', properties), 'ERROR');
  expect(run.cause).toMatch(/^not everything could be checked: .*any of this agent's keys/);
  expect(objects()).toEqual(before);

  file.write(newer, key);
  await d.runTask('validate_backup', properties);
});

test('a plain, cut, altered or swapped file is damage, which the next backup mends', async () => {
  // Only the newest files are still on the nodes.
  const newest = objects().sort((a, b) => statSync(b).mtimeMs - statSync(a).mtimeMs);
  const [one, two] = newest.filter((path) => /shop.*-Statistics\.db$/.test(path));
  const data = newest.find((path) => /shop.*-Data\.db$/.test(path))!;
  const filter = data.replace('-Data.db', '-Filter.db');
  const sound = readFileSync(data);
  writeFileSync(data, sound.with(-1, sound.at(-1)! ^ 1));
  writeFileSync(filter, Buffer.alloc(statSync(filter).size));
  writeFileSync(one!, readFileSync(one!).subarray(0, 100));
  writeFileSync(two!, sound);

  const validation = await d.startTask('validate_backup', {
    location: [d.location],
    read_data: 100,
  });
  await d.waitForStatus(validation, 'ERROR');
  for (const problem of [
    'Data.db does not decrypt: it was cut short or altered',
    'Filter.db is not encrypted, though its location is',
    'Statistics.db is cut short, or not encrypted',
    `Statistics.db has ${sound.length - 200} bytes`,
  ])
    expect(d.server.log()).toContain(problem);

  await d.runTask('backup', { location: [d.location], keyspace: ['shop'] });
  await d.runTask('validate_backup', { location: [d.location], read_data: 100 });
});

test('keygen makes a private file, and never overwrites one', async () => {
  const path = join(d.sandbox.directory, 'new.key');
  expect((await agent('keygen', '-o', path)).stderr).toContain('Keep a copy away from the cluster');
  expect(statSync(path).mode & 0o777).toBe(0o600);
  const text = readFileSync(path, 'utf8');
  expect(text).not.toContain('age1');
  expect(await agent('keygen', '-o', path)).toMatchObject({ code: 1 });
  expect(readFileSync(path, 'utf8')).toBe(text);
  expect((await agent('keygen')).stdout).toMatch(/^AGE-SECRET-KEY-1\w{58}$/m);
});
