import { quoteString, quoteTable, type TableName } from '../../../../common/tables/table-name.ts';
import type { ClusterConnection } from '../../../cluster/cluster-connection.ts';
import { formatMap } from '../../../schema/cql/options.ts';
import { changeSchema } from '../../../schema/live/change-schema.ts';
import { decodeOptions } from '../../../schema/live/table-settings.ts';

/** The options of the view behind an index, each as CQL writes its value. */
export type IndexOptions = Record<string, string>;

type Row = Record<string, number | string | Record<string, string> | null | undefined> & {
  extensions?: Record<string, Buffer | undefined> | null;
};

const COLUMNS = [
  'bloom_filter_fp_chance',
  'caching',
  'comment',
  'compaction',
  'compression',
  'crc_check_chance',
  'gc_grace_seconds',
  'max_index_interval',
  'memtable_flush_period_in_ms',
  'min_index_interval',
  'speculative_retry',
];

/** Undefined for an index without a view: a vector index, or any of Cassandra's. */
export async function readIndexOptions(
  cluster: ClusterConnection,
  view: TableName,
): Promise<IndexOptions | undefined> {
  const [row] = await (
    await cluster.cql()
  ).query<Row>('SELECT * FROM system_schema.views WHERE keyspace_name = ? AND view_name = ?', [
    view.keyspace,
    view.table,
  ]);
  if (!row) return undefined;
  const options: IndexOptions = {};
  for (const name of COLUMNS) {
    const value = row[name];
    if (typeof value === 'number') options[name] = String(value);
    else if (typeof value === 'string') options[name] = quoteString(value);
    else if (value) options[name] = formatMap(value);
  }
  const { tombstone_gc: gc, scylla_tags: tags } = row.extensions ?? {};
  if (gc) options.tombstone_gc = formatMap(decodeOptions(gc));
  const synchronous = tags && decodeOptions(tags)['system:synchronous_view_updates'];
  if (synchronous) options.synchronous_updates = String(synchronous === 'true');
  return options;
}

/** Sets those that differ from `current`. */
export async function setIndexOptions(
  cluster: ClusterConnection,
  view: TableName,
  wanted: IndexOptions,
  current: IndexOptions = {},
): Promise<void> {
  const changes = Object.entries(wanted).filter(([name, value]) => current[name] !== value);
  if (changes.length === 0) return;
  const clauses = changes.map((change) => change.join(' = ')).join(' AND ');
  await changeSchema(cluster, `ALTER MATERIALIZED VIEW ${quoteTable(view)} WITH ${clauses}`);
}
