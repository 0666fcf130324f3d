import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { FakeClock } from '../support/fake-clock.ts';
import { hasSharedData } from '../support/shared-data.ts';
import { TestServer } from '../support/test-server.ts';
import { answerOf, recording } from './support/recording.ts';
import { directoryWith, runSctool } from './support/run-sctool.ts';
import { apiUrlOf, scriptedCluster } from './support/scripted-cluster.ts';
import { standInServer } from './support/stand-in-server.ts';

const PROD = 'b511624c-8818-4d17-8ef4-eee1746d2309';
const STAGING = '5d1c7a52-8f0e-4b6a-9c3d-2e7f41a0b9c8';

/** What must survive the move. */
function essenceOf({ id, type, name, labels, enabled, properties, schedule, success_count }) {
  const { cron, start_date, ...timing } = schedule;
  const when = { ...timing, cron: JSON.parse(cron).spec, start: Date.parse(start_date) };
  return { id, type, name, labels, enabled, properties, when, success_count };
}

const byId = (a, b) => a.id.localeCompare(b.id);

describe('sctool export and import', () => {
  test.skipIf(!hasSharedData)("move ScyllaDB Manager's recorded clusters and tasks", async () => {
    const lastOf = (line: number) => recording[line - 1].exchanges.at(-1)!;
    const replies = {
      '/clusters': lastOf(17),
      [`/cluster/${PROD}/tasks`]: lastOf(134),
      [`/cluster/${STAGING}/tasks`]: lastOf(126),
    };
    const original = await standInServer(({ path }) => answerOf(replies[path]));
    const cwd = directoryWith({ 'state.json': 'readable by all' });
    expect(await original.sctool('export -f state.json', { cwd })).toEqual({
      exit: 0,
      stdout: 'Wrote 2 clusters and 23 tasks to state.json\n',
      stderr: '',
    });
    expect(statSync(join(cwd, 'state.json')).mode & 0o777).toBe(0o600);
    expect(readdirSync(cwd)).toEqual(['state.json']);

    const server = await new TestServer({}, () => ({
      clock: new FakeClock('2026-12-20T07:00:00Z'),
    })).start();
    const { exit, stdout, stderr } = await runSctool('import -f state.json', {
      cwd,
      apiUrl: apiUrlOf(server),
    });
    expect({ exit, stderr }).toEqual({ exit: 0, stderr: '' });
    expect(stdout).toContain('sctool cluster update -c prod --username USER --password PASSWORD');
    expect(stdout).toContain('sctool cluster update -c staging --alternator-access-key-id');
    expect(stdout).not.toContain('-c staging --username');

    // The word "set", which the listing has in place of a secret, must not become the secret.
    expect(await server.get('/clusters')).toEqual(
      JSON.parse(lastOf(17).responseBody).map((cluster) =>
        Object.fromEntries(Object.entries(cluster).filter(([, value]) => value !== 'set')),
      ),
    );
    for (const id of [PROD, STAGING]) {
      const recorded = JSON.parse(replies[`/cluster/${id}/tasks`].responseBody).filter(
        ({ name }) => name !== 'resume',
      );
      const imported = await server.get(`/cluster/${id}/tasks?all=true`);
      expect(imported.map(essenceOf).sort(byId)).toEqual(recorded.map(essenceOf).sort(byId));
      expect(await server.get(`/cluster/${id}/suspended`)).toBe(true);
    }

    await server.ok('PUT', '/cluster/staging/suspended', false);
    const restores = await server.get('/cluster/staging/tasks?type=restore');
    expect(restores).toMatchObject(Array(2).fill({ status: 'DONE', next_activation: null }));
  });

  test('move our own state, and importing again harms nothing', async () => {
    const old = await scriptedCluster();
    const task = await old.add({
      name: 'nightly',
      enabled: false,
      schedule: { cron: '@daily' },
      properties: { location: ['s3:b'] },
    });
    const cwd = directoryWith();
    await old.sctool('export -f state.json', { cwd });

    const server = await new TestServer({}, () => ({ clock: new FakeClock() })).start();
    const options = { cwd, apiUrl: apiUrlOf(server) };
    expect(
      JSON.parse((await runSctool('import -f state.json --json', options)).stdout),
    ).toMatchObject([{ id: old.clusterId, name: 'prod', existed: false, secrets: [] }]);
    expect(essenceOf(await server.get(task.path))).toEqual(
      essenceOf(await old.server.get(task.path)),
    );

    await server.ok('PUT', '/cluster/prod/suspended', false);
    expect(await runSctool('import -f state.json', options)).toMatchObject({
      exit: 0,
      stdout: expect.stringContaining('was already here'),
    });
    expect(await server.get('/cluster/prod/suspended')).toBe(false);
  });

  test('both name a restore that has not finished', async () => {
    const old = await scriptedCluster();
    const task = await old.add({ type: 'restore', name: 'cut-off', schedule: { num_retries: 0 } });
    (await old.run(task, 1)).fail();
    await task.reaches({ status: 'ERROR' });
    const cwd = directoryWith();
    const warning = /restore\/cut-off of cluster prod has not finished \(ERROR\).*indexes dropped/;
    expect((await old.sctool('export -f state.json', { cwd })).stderr).toMatch(warning);

    const server = await new TestServer({}, () => ({ clock: new FakeClock() })).start();
    expect(
      (await runSctool('import -f state.json', { cwd, apiUrl: apiUrlOf(server) })).stderr,
    ).toMatch(warning);
  });

  test('a failed export leaves the earlier file whole', async () => {
    const server = await standInServer(({ path }) =>
      path === '/clusters' ? { json: [{ id: PROD }] } : { hangUp: true },
    );
    const cwd = directoryWith({ 'state.json': 'earlier' });
    expect((await server.sctool('export -f state.json', { cwd })).exit).toBe(1);
    expect(readFileSync(join(cwd, 'state.json'), 'utf8')).toBe('earlier');
  });

  test.each([
    ['{"format": "drydock-ex', 'state.json is not a file written by "sctool export"'],
    ['null', 'its "format" is not "drydock-export"'],
    ['{"format": "drydock-export", "version": 2}', 'state.json has format version 2'],
    ['{"format": "drydock-export", "version": 1, "clusters": [{}]}', '"clusters" must list'],
  ])('import refuses %s', async (content, message) => {
    const result = await runSctool('import -f state.json', {
      cwd: directoryWith({ 'state.json': content }),
    });
    expect(result).toMatchObject({ exit: 1, stderr: expect.stringContaining(message) });
  });
});
