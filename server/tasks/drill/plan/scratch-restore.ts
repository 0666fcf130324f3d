import { formatLocation } from '../../../../common/backup-format/location.ts';
import { groupBy } from '../../../../common/group-by.ts';
import { scratchKeyspace } from '../../../../common/tables/scratch-keyspace.ts';
import { formatTable, quoteIdentifier, quoteString } from '../../../../common/tables/table-name.ts';
import type { Topology } from '../../../cluster/topology.ts';
import { withOptions } from '../../../schema/move-object.ts';
import { isAboutLog, problemOf, Schema, type SchemaObject } from '../../../schema/schema.ts';
import { holding, optionOf } from '../../restore/changes/held-tombstones.ts';
import { parseRestoreOptions } from '../../restore/options.ts';
import type { PlanRequest } from '../../restore/plan/restore-plan.ts';
import type { DrillRequest } from '../needs.ts';
import type { Choice } from './choose-tables.ts';

const UNWANTED_OPTIONS = ['cdc', 'tablets', 'tombstone_gc', 'gc_grace_seconds'];

/** The restore that a drill comes to: the chosen tables, into keyspaces whose names have `run` in them. */
export function scratchRestore(
  { needs, cluster, options, signal }: DrillRequest,
  topology: Topology,
  { backup, tables }: Choice,
  { run, vnodes }: { run: string; vnodes: boolean },
): PlanRequest {
  const keyspaces = [...new Set(tables.map(({ keyspace }) => keyspace))];
  const restore = parseRestoreOptions({
    location: options.locations.map(formatLocation),
    snapshot_tag: backup.tag,
    source_cluster_id: backup.clusterId,
    keyspace: tables.map(formatTable),
    rename: Object.fromEntries(keyspaces.map((name, at) => [name, scratchKeyspace(run, at)])),
    restore_schema: true,
    restore_tables: true,
    // Tombstones stay, so compaction does no harm, and no setting of a node is touched.
    allow_compaction: true,
    // The copies have one replica, and a drill has no repair.
    strategy: 'stream',
    rate_limit: options.rateLimit,
  });
  const scratch = (saved: Schema): Schema =>
    new Schema(saved.objects.flatMap((object) => asScratch(object, topology, vnodes)));
  return { needs, cluster, signal, options: restore, scratch };
}

function asScratch(
  object: SchemaObject,
  { capabilities, nodes }: Topology,
  vnodes: boolean,
): readonly SchemaObject[] {
  // They are built from their table, so no backup holds them.
  if (object.kind === 'view' || object.kind === 'index') return [];
  if (object.kind === 'keyspace') {
    const [[dc] = ['']] = [...groupBy(nodes, (node) => node.dc)].sort(
      ([, a], [, b]) => b.length - a.length,
    );
    const tablets = capabilities.tablets ? ` AND tablets = {'enabled': ${!vnodes}}` : '';
    return Schema.parse([
      `CREATE KEYSPACE ${quoteIdentifier(object.name)} WITH replication = {'class': 'NetworkTopologyStrategy', ${quoteString(dc)}: '1'}${tablets};`,
    ]).objects;
  }
  if (object.kind !== 'table' || problemOf(object) !== undefined) return [object];
  // Files arrive in any order, so a deletion must not be collected before the row that it hides.
  const keepsTombstones = optionOf(
    holding(capabilities.tombstoneGc ? { tombstoneGc: {} } : { gcGraceSeconds: 0 }),
  );
  const [create, ...changes] = object.statements;
  const plain: SchemaObject = {
    ...object,
    statements: [create, ...changes.filter((change) => !isAboutLog(object, change))],
  };
  return [withOptions(plain, UNWANTED_OPTIONS, keepsTombstones)];
}
