import { invalid } from '../../common/errors.ts';
import { sumOf } from '../../common/sum.ts';
import { quoteString } from '../../common/tables/table-name.ts';
import { Cursor } from './cql/cursor.ts';
import { editObject } from './move-object.ts';
import type { SchemaObject } from './schema.ts';

/** The rack of each node, by datacenter. */
export type RacksByDc = ReadonlyMap<string, readonly string[]>;

/** Source datacenter to target datacenter. If it has entries, other sources are left out. */
export type DcMapping = ReadonlyMap<string, string>;

/** A replication option: a class, a count, or the racks that hold a replica each. */
type Option = [name: string, value: string | string[]];

const NOT_A_DATACENTER = new Set(['class', 'replication_factor']);

/** The keyspace with its replication in terms of the target cluster. */
export function mapDatacenters(
  keyspace: SchemaObject,
  mapping: DcMapping,
  target: RacksByDc,
  warn: (warning: string) => void,
): SchemaObject {
  const cursor = new Cursor(keyspace.statements[0].cql);
  if (!cursor.skipPast('replication', '=')) return keyspace;
  const start = cursor.nextStart;
  const options = readOptions(cursor);
  const strategy = options.find(([name]) => name === 'class')?.[1];
  if (!String(strategy).endsWith('NetworkTopologyStrategy')) return keyspace;

  const datacenters = options.filter(([name]) => !NOT_A_DATACENTER.has(name));
  const mapped = datacenters.flatMap(([source, replicas]): Option[] => {
    const dc = mapping.size > 0 ? mapping.get(source) : source;
    const racks = dc === undefined ? undefined : target.get(dc);
    if (dc === undefined || (!racks && replicas === '0')) return [];
    if (!racks) {
      throw invalid(
        `keyspace ${keyspace.name} is replicated to datacenter ${dc}, but the cluster has only ${[...target.keys()].join(', ')}; map it with --dc-mapping ${source}=<datacenter>`,
      );
    }
    const count = countOf(replicas);
    if (count > racks.length) {
      const excess = `keyspace ${keyspace.name} keeps ${count} replicas in ${dc}, which has ${racks.length} node(s)`;
      if (usesTablets(keyspace)) {
        throw invalid(
          `${excess}, and tablets need a node for each; add nodes, or first create the keyspace by CQL with fewer replicas`,
        );
      }
      warn(excess);
    }
    if (typeof replicas === 'string' || replicas.every((rack) => racks.includes(rack))) {
      return [[dc, replicas]];
    }
    warn(
      `keyspace ${keyspace.name} names racks that ${dc} lacks; it gets ${count} replicas there instead`,
    );
    return [[dc, String(count)]];
  });
  if (mapped.length === 0 && datacenters.length > 0) {
    throw invalid(
      `keyspace ${keyspace.name} is replicated only to ${datacenters.map(([dc]) => dc).join(', ')}, which --dc-mapping leaves out; map it, or leave the keyspace out with --keyspace '*,!${keyspace.name}'`,
    );
  }
  const text = formatOptions([
    ...options.filter(([name]) => NOT_A_DATACENTER.has(name)),
    ...mapped,
  ]);
  return editObject(keyspace, () => [{ start, end: cursor.lastEnd, text }]);
}

/** How many copies of each row the keyspace keeps, in these datacenters or in all. */
export function replicaCount(keyspace: SchemaObject, dcs?: ReadonlySet<string>): number {
  const counted = replicationOf(keyspace).filter(([name]) =>
    NOT_A_DATACENTER.has(name) ? name !== 'class' : (dcs?.has(name) ?? true),
  );
  return sumOf(counted, ([, replicas]) => countOf(replicas));
}

/** The datacenters whose replicas are given as a number, not as a list of racks. */
export function numericFactors(keyspace: SchemaObject): [dc: string, replicas: number][] {
  return replicationOf(keyspace)
    .filter(([name, replicas]) => !NOT_A_DATACENTER.has(name) && typeof replicas === 'string')
    .map(([dc, replicas]) => [dc, countOf(replicas)]);
}

/** Whether it is a keyspace that could use tablets, and does not say if it does. */
export function leavesTabletsOpen({ kind, statements: [{ cql }] }: SchemaObject): boolean {
  return (
    kind === 'keyspace' && cql.includes('NetworkTopologyStrategy') && !/\btablets = \{/.test(cql)
  );
}

export function ignoresDatacenters(keyspace: SchemaObject): boolean {
  return strategyOf(keyspace) === 'SimpleStrategy';
}

/** The replication class, without the package of those that the databases bring. */
export function strategyOf(keyspace: SchemaObject): string {
  const [, name = ''] = replicationOf(keyspace).find(([option]) => option === 'class') ?? [];
  return String(name).replace('org.apache.cassandra.locator.', '');
}

/** The same text for the same replication, however the statement spells it. */
export function describeReplication(keyspace: SchemaObject): string {
  const factors = replicationOf(keyspace)
    .filter(([name, replicas]) => name !== 'class' && replicas !== '0')
    .map(([name, replicas]) => `${name}=${String(replicas)}`);
  return [strategyOf(keyspace), ...factors.sort()].join(' ');
}

function replicationOf({ statements }: SchemaObject): Option[] {
  const cursor = new Cursor(statements[0].cql);
  return cursor.skipPast('replication', '=') ? readOptions(cursor) : [];
}

export function usesTablets({ statements }: SchemaObject): boolean {
  const cursor = new Cursor(statements[0].cql);
  if (!cursor.skipPast('tablets', '=')) return false;
  return !readOptions(cursor).some(([name, value]) => name === 'enabled' && value === 'false');
}

function countOf(replicas: Option[1]): number {
  return typeof replicas === 'string' ? parseInt(replicas, 10) : replicas.length;
}

function readOptions(cursor: Cursor): Option[] {
  const value = (): string => cursor.next().value;
  cursor.expect('{');
  return cursor.list('}', () => {
    const name = value();
    cursor.expect(':');
    return [name, cursor.accept('[') ? cursor.list(']', value) : value()];
  });
}

function formatOptions(options: Option[]): string {
  const format = (value: Option[1]): string =>
    typeof value === 'string' ? quoteString(value) : `[${value.map(quoteString).join(', ')}]`;
  return `{${options.map((option) => option.map(format).join(': ')).join(', ')}}`;
}
