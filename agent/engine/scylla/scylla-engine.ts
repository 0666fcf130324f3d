import { z } from 'zod';
import { KeyedMutex, mapSettled } from '../../../common/concurrency.ts';
import { kindOf } from '../../../common/errors.ts';
import { isWildcardAddress, normalizeAddress } from '../../../common/network/address.ts';
import type { Logger } from '../../../common/service/logger.ts';
import type { TableName } from '../../../common/tables/table-name.ts';
import { systemClock } from '../../../common/time/clock.ts';
import { viewBuildState } from '../../../openapi/node-api/node.ts';
import { tokenText } from '../../../openapi/node-api/values.ts';
import type { Engine } from '../engine.ts';
import type { ScyllaConfig } from './config.ts';
import { readKeyspaces } from './keyspaces.ts';
import { createLoader } from './loader.ts';
import { cachingDescriber } from './local-node.ts';
import { addressText, memberLister } from './members.ts';
import { createNativeTransfer } from './native-transfer.ts';
import { parseRelease, type Release } from './release.ts';
import { balancingSwitch } from './repair-balancing.ts';
import { createScyllaRepairs } from './repair-engine.ts';
import { isRefusal, pairs, route, ScyllaRest } from './rest.ts';
import { awaitSchema } from './schema-barrier.ts';
import { deleteSnapshot, takeSnapshot } from './snapshots.ts';
import { scyllaSSTables } from './sstable-rule.ts';
import { StagingDirectory } from './staging-directory.ts';

const ringReply = z.array(
  z.object({ start_token: tokenText, end_token: tokenText, endpoints: z.array(addressText) }),
);

const BUSY_TOGGLE_TRIES = 120;

export function createScyllaEngine(config: ScyllaConfig, log: Logger): Engine {
  const host = isWildcardAddress(config.api_address)
    ? '127.0.0.1'
    : normalizeAddress(config.api_address);
  const rest = new ScyllaRest({ host, port: config.api_port });
  const describe = cachingDescriber(rest, host);
  const release = async (): Promise<Release> =>
    parseRelease(await rest.get('/storage_service/scylla_release_version', z.string()));
  // ScyllaDB keeps its tables in the first of its data directories.
  const dataDirectory = async (): Promise<string> => (await describe()).dataDirectories[0] ?? '';
  const staging = new StagingDirectory(dataDirectory, config.staging_dir, log);
  const toggles = new KeyedMutex();
  const compactionRoute = ({ keyspace, table }: TableName): string =>
    route`/column_family/autocompaction/${keyspace}:${table}`;

  async function tableMetric(name: string, { keyspace, table }: TableName): Promise<number> {
    try {
      return await rest.get(route`/column_family/metrics/${name}/${keyspace}:${table}`, z.number());
    } catch (error) {
      if (kindOf(error) === 'not_found') return 0;
      throw error;
    }
  }

  async function toggleCompaction(table: TableName, enabled: boolean): Promise<void> {
    for (let tries = 1; ; tries++) {
      try {
        return await rest.send(enabled ? 'POST' : 'DELETE', compactionRoute(table), {
          blocks: true,
        });
      } catch (error) {
        if (tries === BUSY_TOGGLE_TRIES || !isRefusal(error, /toggle is busy/)) throw error;
        await systemClock.sleep(500);
      }
    }
  }

  return {
    ...createLoader({ rest, release, dataDirectory, staging, log }),
    sstableRule: scyllaSSTables,
    repairs: createScyllaRepairs(rest, release),
    native: createNativeTransfer(rest),
    describe,
    members: memberLister(rest, release),
    setTabletBalancing: balancingSwitch(rest),
    keyspaces: async () => readKeyspaces(rest, await release()),
    awaitSchema: async () => awaitSchema(rest, await release()),
    tableSizes: (tables) =>
      mapSettled(tables, (table) => tableMetric('total_disk_space_used', table), 8),
    writeCounts: (tables) => mapSettled(tables, (table) => tableMetric('write', table), 8),
    autoCompaction: (table) => rest.get(compactionRoute(table), z.boolean()),
    setAutoCompaction: (table, enabled) =>
      toggles.run('node', () => toggleCompaction(table, enabled)),

    flush: (keyspace) =>
      rest.send('POST', route`/storage_service/keyspace_flush/${keyspace}`, { blocks: true }),

    async ping() {
      await release();
    },

    async tokens() {
      return rest.get(
        route`/storage_service/tokens/${(await describe()).address}`,
        z.array(tokenText),
      );
    },

    async ring(keyspace, table) {
      const ranges = await rest.get(route`/storage_service/describe_ring/${keyspace}`, ringReply, {
        query: { table },
      });
      return ranges.map((range) => ({
        start: range.start_token,
        end: range.end_token,
        addresses: range.endpoints,
      }));
    },

    takeSnapshot: (tag, keyspace, tables) => takeSnapshot(rest, tag, keyspace, tables),

    async deleteSnapshot(tag) {
      await staging.removeFormer();
      await deleteSnapshot(rest, tag);
    },

    async viewBuild({ keyspace, name, type }) {
      const view = type === 'index' ? `${name}_index` : name;
      const nodes = await rest.get(
        route`/storage_service/view_build_statuses/${keyspace}/${view}`,
        pairs(viewBuildState),
      );
      return (
        viewBuildState.options.find((state) => nodes.some(({ value }) => value === state)) ??
        'UNKNOWN'
      );
    },
  };
}
