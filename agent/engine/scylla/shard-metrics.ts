import { messageOf, unavailable } from '../../../common/errors.ts';
import { formatHostPort, type HostPort } from '../../../common/network/address.ts';
import { httpRequest } from '../../../common/network/http-request.ts';
import { sumOf } from '../../../common/sum.ts';
import { SECOND } from '../../../common/time/duration.ts';

/**
 * Shards and memory, which only the Prometheus port tells. `hosts` are tried in turn, because a
 * node that listens on "any address" may not be able to reach its own public one.
 */
export async function readShardMetrics(
  hosts: readonly string[],
  port: number,
): Promise<{ shards: number; memoryBytes: number }> {
  let problem = '';
  for (const host of new Set(hosts)) {
    try {
      const shards = (await samples({ host, port }, 'database_total_writes')).size;
      const memory = await samples({ host, port }, 'memory_total_memory');
      if (shards > 0) return { shards, memoryBytes: sumOf(memory.values(), (bytes) => bytes) };
      problem ||= 'it reports no shards';
    } catch (error) {
      problem ||= messageOf(error);
    }
  }
  throw unavailable(
    `cannot read ScyllaDB's metrics on port ${port} (${problem}); check prometheus_address and prometheus_port in scylla.yaml`,
  );
}

/** The metric's value on each shard. Releases that ignore the filter send all metrics. */
async function samples(prometheus: HostPort, name: string): Promise<Map<string, number>> {
  const { body } = await httpRequest(
    `http://${formatHostPort(prometheus)}/metrics?__name__=${name}`,
    {
      agent: false,
      timeoutMs: 30 * SECOND,
    },
  );
  const lines = body.matchAll(
    new RegExp(String.raw`^scylla_${name}\{.*?\bshard="(\d+)".*\} (\S+)`, 'gm'),
  );
  return new Map(Array.from(lines, ([, shard = '', value]) => [shard, Number(value)]));
}
