import { expect, it, vi } from 'vitest';
import { serverConfig } from '../../../server/config.ts';
import { moveState } from '../../../server/move-state.ts';
import { openCqlState } from '../../../server/store/cql/cql-state.ts';
import { eventually, temporaryDirectory, TestServer } from '../../support/test-server.ts';
import { sharedServers } from '../peers/shared-servers.ts';

vi.mock(import('../../../server/store/cql/cql-state.ts'), () => ({ openCqlState: vi.fn() }));

const configOf = (data_dir: string) =>
  serverConfig.parse({ data_dir, database: { hosts: ['127.0.0.1'] } });

it('refuses while a server has the file', async () => {
  const server = await new TestServer().start();
  await expect(moveState(configOf(server.dataDir), { to: 'database' })).rejects.toThrow(
    'another server is using it',
  );
});

it('refuses while a server leads, and leaves it the lease', async () => {
  const { add, state } = sharedServers();
  const leader = await add().start();
  await leader.addOfflineCluster('prod');
  const { epoch } = state.lease;
  const link = { cut: false, looks: 0 };
  vi.mocked(openCqlState).mockResolvedValue(state.connect(link));

  const refused = expect(moveState(configOf(temporaryDirectory()), { to: 'file' })).rejects.toThrow(
    /\(pid \d+\) is using the keyspace; stop every server first/,
  );
  await eventually(() => expect(link.looks).toBeGreaterThan(0));
  leader.clock.advance(3000);
  await refused;
  expect(state.lease.epoch).toBe(epoch);
  expect(await leader.get('/clusters')).toMatchObject([{ name: 'prod' }]);
});
