import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { readShardMetrics } from '../../../../agent/engine/scylla/shard-metrics.ts';
import { createMetricsServer } from '../../../../sandbox/scylla/rest/metrics-server.ts';

test('only the two metrics that are needed are fetched', async () => {
  const server = createMetricsServer({ shards: 2, memoryBytes: 1000 } as any);
  const urls: string[] = [];
  server.on('request', ({ url }) => urls.push(url));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const { port } = server.address() as AddressInfo;

  expect(await readShardMetrics(['127.0.0.1'], port)).toEqual({ shards: 2, memoryBytes: 1000 });
  const families = [];
  for (const url of urls.splice(0)) {
    const text = await (await fetch(`http://127.0.0.1:${port}${url}`)).text();
    families.push(...text.match(/(?<=# TYPE )\w+/g)!);
  }
  expect(families).toEqual(['scylla_database_total_writes', 'scylla_memory_total_memory']);
});
