import type { OwnTableNames, TablePurpose } from '../../../openapi/node-api/own-tables.ts';
import type { Release } from './release.ts';

function distributed(purpose: TablePurpose, tables: string): Record<string, TablePurpose> {
  return Object.fromEntries(
    tables.split(' ').map((table) => [`system_distributed.${table}`, purpose]),
  );
}

/** What an earlier release had stays in an upgraded cluster, and in its backups. */
export function ownTablesOf(release: Release): OwnTableNames {
  return {
    keyspaces: {
      system: 'node',
      system_schema: 'node',
      system_auth: 'access',
      system_distributed: 'other',
      system_distributed_everywhere: 'cdc',
      system_traces: 'other',
      ...(release.has('auditAndKeyTables') && { system_replicated_keys: 'encryption_keys' }),
    },
    tables: {
      ...distributed('access', 'service_levels'),
      ...distributed('view_builds', 'view_build_status'),
      ...distributed('cdc', 'cdc_generation_descriptions cdc_generation_timestamps'),
      ...distributed('cdc', 'cdc_streams_descriptions cdc_streams_descriptions_v2'),
      ...distributed('snapshots', 'snapshots snapshot_keyspaces snapshot_nodes snapshot_tables'),
      ...distributed('snapshots', 'snapshot_remote_locations snapshot_sstables snapshot_tablets'),
      ...(release.has('auditAndKeyTables') && { 'audit.audit_log': 'other' }),
    },
    companions: { _scylla_cdc_log: 'cdc', $paxos: 'paxos' },
    alternator: true,
  };
}
