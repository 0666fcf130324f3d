import { afterAll, beforeAll, expect, it } from 'vitest';
import type { Provider } from '../../common/backup-format/location.ts';
import { useDeployment } from '../support/deployment.ts';
import type { TestStore } from '../support/storage/test-store.ts';

const TABLE = 'shop.orders';

/** The real server and agents back a simulated cluster up to each store, and restore it from there. */
export function testRoundTrips(starters: Partial<Record<Provider, () => Promise<TestStore>>>) {
  const stores = new Map<string, TestStore>();
  beforeAll(async () => {
    for (const [provider, start] of Object.entries(starters)) stores.set(provider, await start());
  });
  afterAll(() => Promise.all([...stores.values()].map((store) => store.stop())));
  const deployment = useDeployment(() => ({
    nodes: 2,
    agentConfig: Object.assign({}, ...[...stores.values()].map(({ config }) => config)),
  }));
  beforeAll(() => deployment.sim.createTable(TABLE, { replication: 2 }));

  it.each(Object.keys(starters))('backs up to %s, validates and restores', async (provider) => {
    await stores.get(provider)!.createBucket('round-trip');
    const location = [`${provider}:round-trip/team/prod`];
    const rows = Object.fromEntries(
      Array.from({ length: 200 }, (_, index) => [`key-${index}`, `${provider} ${index}`]),
    );
    deployment.sim.write(TABLE, rows);

    const { progress } = await deployment.runTask('backup', { location, keyspace: ['shop'] });
    const validation = await deployment.runTask('validate_backup', { location, read_data: 100 });
    const readBytes = validation.progress.reduce(
      (total: number, node: any) => total + node.read_bytes,
      0,
    );
    expect(readBytes).toBe(progress.size);

    deployment.sim.execute(`TRUNCATE ${TABLE}`);
    await deployment.expectRows(TABLE, {});
    await deployment.runTask('restore', {
      location,
      snapshot_tag: progress.snapshot_tag,
      restore_tables: true,
    });
    await deployment.expectRows(TABLE, rows);
  });
}
