import { z } from 'zod';
import { failed, invalid } from '../../../common/errors.ts';
import { normalizeAddress } from '../../../common/network/address.ts';
import type { TableName } from '../../../common/tables/table-name.ts';
import { viewBuildState } from '../../../openapi/node-api/node.ts';
import { tokenText } from '../../../openapi/node-api/values.ts';
import type { Engine } from '../engine.ts';
import { findSnapshots } from '../snapshot-directories.ts';
import type { CassandraConfig } from './config.ts';
import { exec, Jolokia, read } from './jolokia.ts';
import {
  awaitSchemaAgreement,
  namingWhatIsMissing,
  readKeyspaces,
  readTableCounts,
  readWriteCounts,
  requireTables,
} from './keyspaces.ts';
import { createLoader } from './loader.ts';
import { describeLocalNode, requireStarted } from './local-node.ts';
import { STORAGE_SERVICE, STRING, STRINGS, tableBean } from './mbeans.ts';
import { createCassandraRepairs } from './repair-engine.ts';
import { readMembers, readRing } from './ring.ts';
import { cassandraSSTables } from './sstable-rule.ts';
import { createViewWrites } from './view-writes.ts';

const TAKE_SNAPSHOT = `takeSnapshot(${STRING},java.util.Map,${STRINGS})`;
const FLUSH = `forceKeyspaceFlush(${STRING},${STRINGS})`;
const CLEAR_SNAPSHOT = `clearSnapshot(${STRING},${STRINGS})`;

export function createCassandraEngine(config: CassandraConfig): Engine {
  const jolokia = new Jolokia(config);
  const describe: Engine['describe'] = () => describeLocalNode(jolokia, config);

  async function readOfTable<Reply extends z.ZodType>(
    name: TableName,
    attribute: string,
    reply: Reply,
  ): Promise<z.output<Reply>> {
    return namingWhatIsMissing(
      jolokia,
      { keyspace: name.keyspace, tables: [name.table] },
      jolokia.ask(read(tableBean(name), attribute), reply),
    );
  }

  return {
    ...createLoader(jolokia, describe, config),
    sstableRule: cassandraSSTables,
    repairs: createCassandraRepairs(jolokia),
    viewWrites: createViewWrites(jolokia),
    describe,
    ping: () => requireStarted(jolokia),
    members: () => readMembers(jolokia),
    tokens: () => jolokia.ask(read(STORAGE_SERVICE, 'Tokens'), z.array(tokenText)),
    keyspaces: () => readKeyspaces(jolokia),
    ring: (keyspace) => readRing(jolokia, keyspace),
    tableSizes: (tables) => readTableCounts(jolokia, 'LiveDiskSpaceUsed', tables),
    writeCounts: (tables) => readWriteCounts(jolokia, tables),
    awaitSchema: () => awaitSchemaAgreement(jolokia),
    setTabletBalancing: () => Promise.reject(invalid('Cassandra has no tablets')),

    flush: (keyspace) =>
      namingWhatIsMissing(
        jolokia,
        { keyspace },
        jolokia.run(exec(STORAGE_SERVICE, FLUSH, keyspace, [])),
      ),

    async takeSnapshot(tag, keyspace, tables) {
      // To Cassandra, no tables means all of them, in all keyspaces.
      if (tables.length === 0) return;
      const names = tables.map((table) => `${keyspace}.${table}`);
      // A snapshot's own flush does not wait for one that is under way, and so misses its rows.
      const flushThenLink = async (): Promise<void> => {
        await jolokia.run(exec(STORAGE_SERVICE, FLUSH, keyspace, tables));
        await jolokia.run(exec(STORAGE_SERVICE, TAKE_SNAPSHOT, tag, { skipFlush: 'true' }, names));
      };
      await namingWhatIsMissing(jolokia, { keyspace, tables }, flushThenLink());
    },

    async deleteSnapshot(tag) {
      if (tag === '') throw invalid('an empty tag would delete every snapshot on the node');
      const { dataDirectories } = await describe();
      await jolokia.run(exec(STORAGE_SERVICE, CLEAR_SNAPSHOT, tag, []));
      const left = (await findSnapshots(dataDirectories)).find((found) => found.tag === tag);
      if (left) throw failed(`Cassandra did not delete the snapshot in ${left.directories[0]}`);
    },

    autoCompaction: async (name) =>
      !(await readOfTable(name, 'AutoCompactionDisabled', z.boolean())),

    async setAutoCompaction({ keyspace, table }, enabled) {
      const operation = enabled ? 'enableAutoCompaction' : 'disableAutoCompaction';
      await namingWhatIsMissing(
        jolokia,
        { keyspace, tables: [table] },
        jolokia.run(exec(STORAGE_SERVICE, operation, keyspace, [table])),
      );
    },

    async viewBuild({ keyspace, baseTable, name, type }) {
      if (type === 'index') {
        const built = await readOfTable(
          { keyspace, table: baseTable },
          'BuiltIndexes',
          z.array(z.string()),
        );
        return built.includes(name) ? 'SUCCESS' : 'STARTED';
      }
      // For a view that does not exist, every node would be reported as UNKNOWN for ever.
      await requireTables(jolokia, keyspace, [name]);
      const nodes = await jolokia.ask(
        exec(STORAGE_SERVICE, 'getViewBuildStatuses', keyspace, name),
        z.record(z.string(), viewBuildState),
      );
      // A node that was down may never learn that another has finished, so each answers for itself.
      const { address } = await describe();
      const own = Object.entries(nodes).find(
        ([host]) => normalizeAddress(host.slice(host.lastIndexOf('/') + 1)) === address,
      );
      const states = own ? [own[1]] : Object.values(nodes);
      return viewBuildState.options.find((state) => states.includes(state)) ?? 'UNKNOWN';
    },
  };
}
