import {
  columnsOfKind,
  copiesOf,
  isColocated,
  isView,
  type Keyspace,
  type Table,
} from '../model/schema.ts';
import type { ScyllaNode } from '../node.ts';
import { isTopologyBusy, transitionOf } from '../ring/tablets.ts';
import { strategyClass } from '../schema/describe.ts';
import { storedTarget } from '../schema/index-target.ts';
import type { TextMap } from '../table-shape.ts';
import { ROLE_TABLES } from './role-tables.ts';
import type { Row, Session } from './statement.ts';
import type { Value } from './values.ts';

interface SystemTable {
  /** The partition key comes first. */
  columns: string | ((state: Session['state']) => string);
  /** May return more than the rows of `tableNames`. */
  rows: (session: Session, tableNames?: Value[]) => Row[];
}

const NODE_COLUMNS =
  'data_center text, host_id uuid, rack text, release_version text, rpc_address inet, schema_version uuid, tokens set<text>';
const TEXT_MAP = 'frozen<map<text,text>>';
const TEXT_LIST = 'frozen<list<text>>';
const OPTION_COLUMNS = [
  `bloom_filter_fp_chance double, caching ${TEXT_MAP}, comment text, compaction ${TEXT_MAP}`,
  `compression ${TEXT_MAP}, crc_check_chance double, default_time_to_live int`,
  'extensions frozen<map<text,blob>>, gc_grace_seconds int, id uuid, max_index_interval int',
  'memtable_flush_period_in_ms int, min_index_interval int, speculative_retry text',
].join(', ');

const ofKeyspaces = (
  columns: string,
  rowsOf: (keyspace: Keyspace, tableNames?: Value[]) => Row[],
): SystemTable => ({
  columns: `keyspace_name text, ${columns}`,
  rows: ({ state }, tableNames) =>
    [...state.keyspaces.values()].flatMap((keyspace) =>
      rowsOf(keyspace, tableNames).map((row) => ({ keyspace_name: keyspace.name, ...row })),
    ),
});

const ofTables = (columns: string, rowsOf: (table: Table) => Row[]): SystemTable =>
  ofKeyspaces(columns, ({ tables }, names) =>
    (names?.flatMap((name) => tables.get(name as string) ?? []) ?? [...tables.values()]).flatMap(
      (table) => rowsOf(table).map((row) => ({ table_name: table.name, ...row })),
    ),
  );

const routines = (kind: 'function' | 'aggregate'): SystemTable =>
  ofKeyspaces(`${kind}_name text, argument_types ${TEXT_LIST}`, (keyspace) =>
    keyspace.routines
      .filter((routine) => routine.kind === kind)
      .map(({ name, argumentTypes }) => ({
        [`${kind}_name`]: name,
        argument_types: argumentTypes,
      })),
  );

/** The system tables that clients read, worked out from the cluster's state at each read. */
export const SYSTEM_TABLES: Record<string, SystemTable> = {
  'system.local': {
    columns: `key text, bootstrapped text, broadcast_address inet, cluster_name text, cql_version text, listen_address inet, native_protocol_version text, partitioner text, ${NODE_COLUMNS}`,
    rows: (session) => [
      {
        key: 'local',
        bootstrapped: 'COMPLETED',
        broadcast_address: session.node.address,
        cluster_name: session.state.settings.name,
        cql_version: '3.3.1',
        listen_address: session.node.address,
        native_protocol_version: '4',
        partitioner: 'org.apache.cassandra.dht.Murmur3Partitioner',
        ...aboutNode(session, session.node),
      },
    ],
  },
  'system.peers': {
    columns: `peer inet, preferred_ip inet, ${NODE_COLUMNS}`,
    rows: (session) =>
      session.state.nodes
        .filter((node) => node !== session.node)
        .map((node) => ({ peer: node.address, ...aboutNode(session, node) })),
  },
  'system.truncated': {
    columns: 'table_uuid uuid, shard int, truncated_at timestamp',
    rows: ({ state, node }) =>
      [...state.keyspaces.values()]
        .flatMap(({ tables }) => [...tables.values()])
        .flatMap((table) => {
          const time = node.truncatedAt(table);
          return time === undefined
            ? []
            : { table_uuid: table.id, shard: 0, truncated_at: new Date(time) };
        }),
  },
  'system.topology': {
    columns:
      'key text, host_id uuid, datacenter text, rack text, node_state text, tablet_balancing_enabled boolean, transition_state text',
    rows: ({ state }) =>
      state.nodes.map(({ hostId, dc, rack }) => ({
        key: 'topology',
        host_id: hostId,
        datacenter: dc,
        rack,
        node_state: 'normal',
        tablet_balancing_enabled: state.balancing.value,
        transition_state: isTopologyBusy(state) ? 'tablet migration' : undefined,
      })),
  },
  'system.tablets': {
    columns:
      'table_id uuid, last_token bigint, keyspace_name text, table_name text, tablet_count int, base_table uuid, replicas frozen<list<frozen<tuple<uuid,int>>>>, repair_time timestamp, transition text',
    rows: ({ state }) => state.tables.flatMap(tabletRows),
  },
  ...ROLE_TABLES,

  'system_schema.keyspaces': ofKeyspaces(
    `durable_writes boolean, replication ${TEXT_MAP}`,
    (keyspace) => {
      const factors = Object.entries(keyspace.replication.factors).map(
        ([dc, factor]): [string, string] => [dc, String(copiesOf(factor))],
      );
      const replication = { class: strategyClass(keyspace), ...Object.fromEntries(factors) };
      return [{ durable_writes: keyspace.durableWrites, replication }];
    },
  ),
  'system_schema.scylla_keyspaces': ofKeyspaces(
    'initial_tablets int, storage_type text',
    ({ initialTablets, storage }) =>
      initialTablets === undefined && !storage
        ? []
        : [{ initial_tablets: initialTablets, storage_type: storage?.type }],
  ),
  'system_schema.tables': ofTables(
    `table_name text, flags frozen<set<text>>, ${OPTION_COLUMNS}`,
    (table) => (isView(table) ? [] : [{ flags: ['compound'], ...optionsOf(table) }]),
  ),
  'system_schema.scylla_tables': ofTables(
    `table_name text, cdc ${TEXT_MAP}, partitioner text, version uuid`,
    ({ id, kind, options }) => [
      {
        cdc: options.cdc,
        partitioner: kind === 'cdc' ? 'com.scylladb.dht.CDCPartitioner' : null,
        version: id,
      },
    ],
  ),
  'system_schema.views': ofTables(
    `view_name text, base_table_id uuid, base_table_name text, include_all_columns boolean, where_clause text, ${OPTION_COLUMNS}`,
    (table) => {
      const { name, base, view } = table;
      if (!base || !view) return [];
      const ofBase = { base_table_id: base.id, base_table_name: base.name };
      const selection = { include_all_columns: view.allColumns, where_clause: view.where };
      return [{ view_name: name, ...ofBase, ...selection, ...optionsOf(table) }];
    },
  ),
  'system_schema.columns': ofTables(
    'table_name text, column_name text, clustering_order text, column_name_bytes blob, kind text, position int, type text',
    ({ columns }) =>
      columns.map((column) => {
        const { name, kind, type, descending } = column;
        const inKey = kind === 'partition_key' || kind === 'clustering';
        return {
          column_name: name,
          clustering_order: kind !== 'clustering' ? 'NONE' : descending ? 'DESC' : 'ASC',
          column_name_bytes: Buffer.from(name),
          kind,
          position: inKey ? columnsOfKind(columns, kind).indexOf(column) : -1,
          type,
        };
      }),
  ),
  'system_schema.dropped_columns': ofTables(
    'table_name text, column_name text, dropped_time timestamp, type text',
    ({ droppedColumns }) =>
      droppedColumns.map(({ name, type, droppedAt }) => ({
        column_name: name,
        dropped_time: new Date(Number(droppedAt / 1000n)),
        type,
      })),
  ),
  'system_schema.indexes': ofKeyspaces(
    `table_name text, index_name text, kind text, options ${TEXT_MAP}`,
    ({ indexes }) =>
      Array.from(indexes.values(), (index) => {
        const { name, base, custom } = index;
        const own = custom && { class_name: custom.className, index_version: custom.version };
        return {
          table_name: base.name,
          index_name: name,
          kind: custom ? 'CUSTOM' : 'COMPOSITES',
          options: { target: storedTarget(index), ...own, ...custom?.options },
        };
      }),
  ),
  'system_schema.types': ofKeyspaces(
    `type_name text, field_names ${TEXT_LIST}, field_types ${TEXT_LIST}`,
    ({ types }) =>
      Array.from(types, ([name, fields]) => ({
        type_name: name,
        field_names: fields.map((field) => field.name),
        field_types: fields.map((field) => field.type),
      })),
  ),
  'system_schema.functions': routines('function'),
  'system_schema.aggregates': routines('aggregate'),
  'system_schema.triggers': ofTables(
    `table_name text, trigger_name text, options ${TEXT_MAP}`,
    () => [],
  ),
};

function aboutNode({ state }: Session, node: ScyllaNode): Row {
  return {
    data_center: node.dc,
    host_id: node.hostId,
    rack: node.rack,
    release_version: '3.0.8',
    rpc_address: node.cqlAddress,
    schema_version: node.up ? state.schemaVersion : node.lastSchemaVersion,
    tokens: node.tokens.length > 0 ? node.tokens.map(String).sort() : null,
  };
}

function tabletRows(table: Table): Row[] {
  const { id, keyspace, name, tablets, base } = table;
  const ofTable = { table_id: id, keyspace_name: keyspace.name, table_name: name };
  // A colocated table has only the static columns, which point to its base.
  if (isColocated(table)) return [{ ...ofTable, base_table: base?.id }];
  return (tablets?.ranges ?? []).map((tablet, index, all) => ({
    ...ofTable,
    tablet_count: all.length,
    last_token: tablet.end,
    replicas: tablet.replicas.map(({ hostId, shards }) => [hostId, index % shards]),
    repair_time: tablet.repairTime,
    transition: transitionOf(tablets, tablet),
    '[writetime]': tablet.repairTimeWrittenAt,
  }));
}

function optionsOf({ id, options, tombstoneGc }: Table): Row {
  const { synchronous_updates: synchronous } = options;
  const extensions = {
    tombstone_gc: serialized(tombstoneGc.value),
    ...(typeof synchronous === 'string' && {
      scylla_tags: serialized({ 'system:synchronous_view_updates': synchronous }),
    }),
  };
  const typed = Object.entries(options).map(([name, value]): [string, Row[string]] => [
    name,
    new RegExp(`\\b${name} (int|double)`).test(OPTION_COLUMNS) ? Number(value) : value,
  ]);
  return { ...Object.fromEntries(typed), id, extensions };
}

function serialized(map: TextMap): Buffer {
  const size = (count: number): Buffer => Buffer.from(Uint32Array.of(count).buffer);
  const texts = Object.entries(map).flatMap((pair) => pair.map((text) => Buffer.from(text)));
  return Buffer.concat([
    size(texts.length / 2),
    ...texts.flatMap((text) => [size(text.length), text]),
  ]);
}
