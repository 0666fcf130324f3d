import { createHash } from 'node:crypto';
import { stringify } from 'uuid';
import type { Column, Replication } from '../model/schema.ts';
import type { ClusterState } from '../state.ts';
import { addKeyspace, addTable } from './catalog.ts';
import { tombstoneGcOf } from './table-options.ts';

const LOCAL: Replication = { strategy: 'LocalStrategy', factors: {} };
const EVERYWHERE: Replication = { strategy: 'EverywhereStrategy', factors: {} };
const simple = (copies: number): Replication => ({
  strategy: 'SimpleStrategy',
  factors: { replication_factor: String(copies) },
});

// Stands in for the real columns. The tables that clients read have theirs in cql/.
const columns: Column[] = [
  { name: 'key', type: 'text', kind: 'partition_key' },
  { name: 'value', type: 'text', kind: 'regular' },
];

export function addSystemKeyspaces(state: ClusterState): void {
  const since = (version: string, tables: string): string =>
    state.release.has(version) ? tables : '';

  function add(keyspaceName: string, replication: Replication, ...lists: string[]): void {
    const tables = lists.join(' ').split(' ').filter(Boolean);
    if (tables.length === 0) return;
    const keyspace = addKeyspace(state, { name: keyspaceName, replication });
    for (const name of tables) {
      const id = systemTableId(keyspaceName, name);
      addTable(state, keyspace, { name, id, columns, tombstoneGc: tombstoneGcOf({}) });
    }
  }

  const roleTables = 'roles role_members role_attributes role_permissions';
  add(
    'system',
    LOCAL,
    'local peers paxos batchlog IndexInfo built_views compaction_history size_estimates truncated',
    since('6.0', `topology tablets raft service_levels_v2 ${roleTables}`),
  );
  add(
    'system_schema',
    LOCAL,
    'keyspaces tables columns dropped_columns views indexes types functions aggregates triggers',
    'scylla_keyspaces scylla_tables computed_columns view_virtual_columns',
  );
  add('system_auth', simple(1), state.keepsRolesInRaft ? '' : roleTables);
  add(
    'system_distributed',
    simple(3),
    'view_build_status service_levels cdc_generation_timestamps cdc_streams_descriptions_v2',
    since('2026.2', 'snapshot_sstables'),
  );
  add('system_distributed_everywhere', EVERYWHERE, 'cdc_generation_descriptions_v2');
  add(
    'system_traces',
    simple(2),
    'events sessions sessions_time_idx node_slow_log node_slow_log_time_idx',
  );
  add('system_replicated_keys', EVERYWHERE, since('2025.1', 'encrypted_keys'));
}

// The same in every cluster: a version 3 UUID of the two names, without a namespace.
function systemTableId(keyspace: string, table: string): string {
  const hash = createHash('md5').update(keyspace).update(table).digest();
  hash.writeUInt8((hash.readUInt8(6) & 0x0f) | 0x30, 6);
  hash.writeUInt8((hash.readUInt8(8) & 0x3f) | 0x80, 8);
  return stringify(hash);
}
