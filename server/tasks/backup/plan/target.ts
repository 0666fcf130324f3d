import {
  formatLocation,
  locationForDc,
  type Location,
} from '../../../../common/backup-format/location.ts';
import type { BackupRecord, LeftOutTable } from '../../../../common/backup-format/manifest.ts';
import { combineErrors, invalid } from '../../../../common/errors.ts';
import { groupBy } from '../../../../common/group-by.ts';
import { formatTable } from '../../../../common/tables/table-name.ts';
import type { TableSelection } from '../../../../common/tables/table-selection.ts';
import type { BackupUnit } from '../../../../openapi/manager-api/backup.ts';
import type { BackupSchema } from '../../../../openapi/node-api/catalogue.ts';
import { describeLeftOut, describeLostQuorum } from '../../../catalogue/shortfalls.ts';
import type { ClusterConnection } from '../../../cluster/cluster-connection.ts';
import { coveredTables } from '../../../cluster/coverage.ts';
import {
  isLive,
  type ClusterNode,
  type LiveNode,
  type Topology,
} from '../../../cluster/topology.ts';
import { readTables, type ClusterTable } from '../../../schema/live/table-inventory.ts';
import { findUnsavable } from '../../../schema/live/table-storage.ts';
import type { Store } from '../../../store/store.ts';
import type { BackupOptions } from '../options.ts';
import { checkKeys, warnOfPlainLocations } from './check-keys.ts';
import { probeLocations } from './probe-locations.ts';
import { readSchemaToSave } from './schema-to-save.ts';
import { ThinSpots } from './thin-spots.ts';

export interface TargetNode extends LiveNode {
  location: Location;
}

/** What a backup would take, checked against the live cluster. */
export interface Target {
  dcs: string[];
  nodes: TargetNode[];
  /** Nodes of those datacenters that cannot take part. */
  downNodes: ClusterNode[];
  /** If every location is encrypted: the IDs of the keys that encrypt. */
  encryptionKeys?: string[];
  /** In the order in which to snapshot them. */
  tables: ClusterTable[];
  /** The users' tables among them, and their views. */
  sampled: ClusterTable[];
  leftOut: LeftOutTable[];
  thinSpots?: Pick<BackupRecord, 'without_quorum' | 'spread'>;
  units: BackupUnit[];
  /** As it was before the snapshot. */
  schema: BackupSchema;
  warnings: string[];
}

const SCHEMA_KEYSPACE = 'system_schema';

export async function resolveTarget(
  store: Store,
  cluster: ClusterConnection,
  topology: Topology,
  properties: BackupOptions,
  signal: AbortSignal,
): Promise<Target> {
  const chosen = chooseNodes(topology, properties);
  const probed = await probeLocations(cluster.settings.id, chosen.nodes, properties, signal);
  const encryptionKeys = await checkKeys(store, cluster.settings.id, probed);
  if (properties.reencrypt && !probed.some(({ keyIds }) => keyIds?.length))
    throw invalid('--reencrypt needs a location that the agents encrypt, and this task has none');
  if (properties.purgeOnly)
    return { ...chosen, tables: [], sampled: [], leftOut: [], units: [], schema: {}, warnings: [] };

  const schema = properties.skipSchema ? {} : await readSchemaToSave(cluster, topology, signal);
  const inventory = await readTables(cluster, topology, signal);
  const wanted = chooseTables(inventory.tables, properties.selection);
  const { savable, leftOut } = await setAsideUnsavable(cluster, topology, wanted.tables);
  const spots = new ThinSpots(chosen.nodes, chosen.downNodes);
  const covered = await coveredTables(topology, chosen, savable, signal, spots.note);
  const thinSpots = spots.toRecord();
  if (covered.tables.length === 0) {
    throw invalid(`no keyspace matched criteria: none has a replica in ${chosen.dcs.join(', ')}`);
  }
  // Last, so that the schema in it is no older than any data.
  const schemaTables = inventory.tables.filter(({ keyspace }) => keyspace === SCHEMA_KEYSPACE);
  const tables = [...covered.tables, ...(properties.skipSchema ? [] : schemaTables)];

  const warnings = [
    ...chosen.downNodes.map((node) => `the backup leaves out a node: ${node.problem?.message}`),
    ...[...describeLeftOut(leftOut), ...describeLostQuorum(thinSpots.without_quorum)].map(
      (lack) => `the backup ${lack}`,
    ),
    ...warnOfPlainLocations(probed),
    ...topology.releaseNotices,
    ...wanted.warnings,
    ...covered.warnings,
  ];
  const { count, days, tiers } = properties.retention;
  if (tiers && count === 0 && days === 0)
    warnings.push(
      'beside a --keep tier, --retention 0 no longer keeps everything: only the tiers keep backups',
    );
  if (inventory.withoutCql !== undefined) {
    warnings.push(
      'without a CQL login views cannot be told from tables, so they are backed up too',
    );
  }
  return {
    ...chosen,
    encryptionKeys,
    tables,
    sampled: withViews(covered.tables, inventory.tables),
    leftOut,
    thinSpots,
    units: unitsOf(tables, inventory.tables),
    schema,
    warnings,
  };
}

async function setAsideUnsavable(
  cluster: ClusterConnection,
  topology: Topology,
  tables: ClusterTable[],
): Promise<{ savable: ClusterTable[]; leftOut: LeftOutTable[] }> {
  const reasons = await findUnsavable(cluster, topology, tables);
  const leftOut = tables.flatMap(({ keyspace, table }) => {
    const reason = reasons.get(formatTable({ keyspace, table }));
    return reason === undefined ? [] : { keyspace, table, reason };
  });
  const savable = tables.filter((table) => !reasons.has(formatTable(table)));
  if (savable.length > 0) return { savable, leftOut };
  throw invalid(`the backup would hold no table, since it ${describeLeftOut(leftOut).join('; ')}`);
}

function chooseNodes(
  topology: Topology,
  properties: BackupOptions,
): Pick<Target, 'dcs' | 'nodes' | 'downNodes'> {
  const dcs = topology.selectDcs(properties.dcs);
  const fields = {
    location: properties.locations,
    rate_limit: properties.rateLimits,
    snapshot_parallel: properties.snapshotParallel,
    upload_parallel: properties.uploadParallel,
  };
  for (const [field, entries] of Object.entries(fields)) {
    const unknown = entries.find(({ dc }) => dc !== undefined && !topology.dcs.includes(dc));
    if (unknown) {
      throw invalid(
        `${field}: there is no datacenter ${unknown.dc}; the cluster has ${topology.dcs.join(', ')}`,
      );
    }
  }

  const members = topology.nodes.filter(({ dc }) => dcs.includes(dc));
  const nodes = members.flatMap((node) => {
    const location = locationForDc(properties.locations, node.dc);
    if (location) return isLive(node) ? { ...node, location } : [];
    const given = properties.locations.map(formatLocation).join(', ');
    throw invalid(
      `location: none of ${given} is for datacenter ${node.dc}; add one, or narrow --dc`,
    );
  });
  const downNodes = members.filter((node) => !isLive(node));
  if (nodes.length === 0) throw combineErrors(downNodes.map(({ problem }) => problem));
  return { dcs, nodes, downNodes };
}

function chooseTables(
  all: ClusterTable[],
  selection: TableSelection,
): { tables: ClusterTable[]; warnings: string[] } {
  const eligible = all.filter(isWorthKeeping);
  const tables = eligible.filter(selection.has);
  if (tables.length === 0) {
    const names = eligible.filter(({ internal }) => !internal).map(({ keyspace }) => keyspace);
    const known = [...new Set(names)].sort();
    const problem = `no keyspace matched criteria ${selection.patterns.join(',')}; the cluster has ${known.join(', ') || 'only system keyspaces'}`;
    throw invalid([problem, ...selection.whyEmpty(eligible)].join('; '));
  }
  const takeable = all.filter(
    (table) => isWorthKeeping(table) || table.keyspace === SCHEMA_KEYSPACE,
  );
  return { tables, warnings: selection.warnings(takeable, all) };
}

/** Leaves out what belongs to one node or one cluster, and what a restore builds again. */
export function isWorthKeeping(table: ClusterTable): boolean {
  const isDerived = table.baseTable !== undefined || table.companion !== undefined;
  const fitsNoOther = ['node', 'cdc', 'snapshots'].includes(table.internal ?? '');
  return table.replication !== 'local' && !isDerived && !fitsNoOther;
}

function withViews(tables: ClusterTable[], all: ClusterTable[]): ClusterTable[] {
  const own = tables.filter(({ internal }) => !internal);
  const names = new Set(own.map(formatTable));
  // The view behind an index has a key that the database computes.
  const views = all.filter(
    ({ keyspace, table, baseTable }) =>
      baseTable !== undefined &&
      names.has(formatTable({ keyspace, table: baseTable })) &&
      !table.endsWith('_index'),
  );
  return [...own, ...views];
}

function unitsOf(tables: ClusterTable[], all: ClusterTable[]): BackupUnit[] {
  const allByKeyspace = groupBy(all, ({ keyspace }) => keyspace);
  return Array.from(
    groupBy(tables, ({ keyspace }) => keyspace),
    ([keyspace, own]) => ({
      keyspace,
      tables: own.map(({ table }) => table),
      all_tables: own.length === allByKeyspace.get(keyspace)?.length,
    }),
  );
}
