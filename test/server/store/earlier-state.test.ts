import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { expect, it } from 'vitest';
import { ClusterRecords } from '../../../server/cluster/cluster-records.ts';
import { loadServerKey } from '../../../server/store/server-key.ts';
import { SqliteStore } from '../../../server/store/sqlite/sqlite-store.ts';
import { silentLog } from '../../support/in-process-agent.ts';
import { TaskHandle } from '../../support/test-server.ts';
import { scriptedServer } from '../scripted-server.ts';

// The key file that goes with format-1.sql. It seals nothing but that file's made-up secrets.
const KEY = '374a5792d7434cba798fef345d8d65cfd10c259e94f1d6be15b6e36a79fd23be';

it("carries on from the first release's state: finished runs stay so, a cut-off one continues", async () => {
  const { server, run, clock } = await scriptedServer({ start: '2026-03-02T12:00:00Z' });
  await server.stop();
  const path = join(server.dataDir, 'state.db');
  rmSync(path);
  new Sqlite(path).exec(readFileSync(new URL('format-1.sql', import.meta.url), 'utf8')).close();
  writeFileSync(join(server.dataDir, 'secret.key'), `${KEY}\n`);
  await server.start();

  const [nightly, cutOff, finished] = (await server.get('/cluster/prod/tasks'))
    .filter(({ type }: any) => type !== 'healthcheck')
    .map(({ type, id }: any) => new TaskHandle(server, `/cluster/prod/task/${type}/${id}`));
  expect(await nightly.item()).toMatchObject({
    labels: { team: 'db' },
    properties: { location: ['s3:backups'] },
    success_count: 1,
    error_count: 1,
    next_activation: '2026-03-03T01:00:00Z',
  });
  expect(await nightly.history()).toMatchObject([
    { status: 'DONE' },
    { cause: 'the disk is full' },
  ]);
  expect((await server.get(`${nightly.path}/latest`)).progress).toEqual({ done: 7 });
  expect(await (await run(cutOff, 1)).checkpoints.get('range')).toBe(1);
  expect(await finished.item()).toMatchObject({ status: 'DONE', next_activation: null });

  await server.stop();
  const store = new SqliteStore(path, clock);
  const key = await loadServerKey({ key_file: '', data_dir: server.dataDir }, silentLog);
  const clusters = await new ClusterRecords(store, key).list().finally(() => store.close());
  expect(clusters).toMatchObject([
    {
      authToken: 'agent-token',
      secrets: { cql: { username: 'drydock', password: 'cql-password' } },
    },
  ]);
});
