import { createServer, type Server } from 'node:http';
import type { ScyllaNode } from '../node.ts';

export function createMetricsServer(node: ScyllaNode): Server {
  return createServer(({ url = '' }, response) => {
    if (!/^\/metrics\/?(\?|$)/.test(url)) return void response.writeHead(404).end();
    const wanted = new URL(url, 'http://node').searchParams.get('__name__');
    const series = (name: string, type: string, value: string): string[] =>
      wanted && wanted !== name
        ? []
        : [
            `# TYPE scylla_${name} ${type}`,
            ...Array.from(
              { length: node.shards },
              (_, at) => `scylla_${name}{shard="${at}"} ${value}`,
            ),
          ];
    const lines = [
      ...series('database_total_writes', 'counter', '0'),
      ...series('database_total_writes_failed', 'counter', '0'),
      ...series('memory_total_memory', 'gauge', (node.memoryBytes / node.shards).toFixed(6)),
    ];
    response.writeHead(200, { 'content-type': 'text/plain' }).end(`${lines.join('\n')}\n`);
  });
}
