import type { Column, Keyspace, ReplicationFactor, Table } from '../model/schema.ts';
import type { Release } from '../release.ts';
import {
  allowsRepairMode,
  DEFAULT_OPTIONS,
  OTHER_OPTIONS,
  TEXT_OPTIONS,
  tombstoneGcOf,
} from '../schema/table-options.ts';
import type { TextMap } from '../table-shape.ts';
import type { Cursor } from './cursor.ts';
import { configError, invalid, syntaxError } from './errors.ts';

type PropertyMap = Record<string, ReplicationFactor>;

/** What follows `WITH`. */
export interface Properties {
  values: Record<string, string | PropertyMap>;
  /** From `CLUSTERING ORDER BY`: whether each column descends. */
  order: Map<string, boolean>;
}

export function readProperties(cursor: Cursor): Properties {
  const properties: Properties = { values: {}, order: new Map() };
  const scalar = (): string => cursor.take('string', 'number', 'word', 'uuid');

  function readEntry(): [string, ReplicationFactor] {
    const key = cursor.take('string');
    cursor.expect(':');
    return [key, cursor.sees('[') ? cursor.enclosed('[]', scalar) : scalar()];
  }

  function readOrder(): void {
    const name = cursor.name();
    properties.order.set(name, !cursor.accept('asc') && cursor.accept('desc'));
  }

  function readProperty(): void {
    if (cursor.accept('clustering order by')) return void cursor.enclosed('()', readOrder);
    const name = cursor.name();
    if (Object.hasOwn(properties.values, name)) {
      throw syntaxError(`Multiple definition for property '${name}'`);
    }
    cursor.expect('=');
    properties.values[name] = cursor.sees('{')
      ? Object.fromEntries(cursor.enclosed('{}', readEntry))
      : scalar();
  }

  if (cursor.accept('with')) cursor.list(readProperty, 'and');
  return properties;
}

export function mapProperty(name: string, value: string | PropertyMap): PropertyMap {
  if (typeof value === 'object') return value;
  throw syntaxError(`Invalid value for property '${name}'. It should be a map.`);
}

export function withOrder(columns: Column[], { order }: Properties): Column[] {
  for (const name of order.keys()) {
    if (columns.some((column) => column.name === name && column.kind === 'clustering')) continue;
    throw invalid('Only clustering key columns can be defined in CLUSTERING ORDER directive');
  }
  return columns.map((column) => ({ ...column, descending: order.get(column.name) }));
}

export interface TableProperties {
  id?: string;
  options: Table['options'];
  tombstoneGc?: TextMap;
}

export function tableProperties(
  { values }: Properties,
  keyspace: Keyspace,
  release: Release,
): TableProperties {
  const { id, tombstone_gc: gc, ...options } = values;
  for (const [name, value] of Object.entries(options)) checkOption(name, value, release);
  if (id !== undefined && (typeof id !== 'string' || !/^[\da-f-]{36}$/.test(id))) {
    throw configError('Invalid table id');
  }
  const tombstoneGc = gc === undefined ? undefined : checkedTombstoneGc(gc, keyspace, release);
  return { id, options: options as Table['options'], tombstoneGc };
}

function checkOption(name: string, value: string | PropertyMap, release: Release): void {
  const [standard, since] = [DEFAULT_OPTIONS[name], OTHER_OPTIONS[name]];
  if (standard === undefined) {
    if (since === undefined || !release.has(since)) throw syntaxError(`Unknown property '${name}'`);
  } else if (typeof standard === 'object') {
    mapProperty(name, value);
  } else if (!TEXT_OPTIONS.includes(name) && !(Number(value) >= 0)) {
    throw syntaxError(`Invalid value for property '${name}'. It should be a number.`);
  }
}

function checkedTombstoneGc(
  value: string | PropertyMap,
  keyspace: Keyspace,
  release: Release,
): TextMap {
  const given = mapProperty('tombstone_gc', value) as TextMap;
  const gc = tombstoneGcOf(given);
  const unknown = Object.keys(given).find((key) => !Object.hasOwn(gc, key));
  if (unknown !== undefined) throw configError(`Invalid tombstone_gc option: ${unknown}`);
  if (!/^(timeout|repair|disabled|immediate)$/.test(gc.mode ?? '')) {
    throw configError(`Invalid value for tombstone_gc option mode: ${gc.mode}`);
  }
  if (gc.mode === 'repair' && !allowsRepairMode(keyspace, release)) {
    throw configError(
      'tombstone_gc option with mode = repair not supported for table with RF one or local replication strategy',
    );
  }
  return gc;
}
