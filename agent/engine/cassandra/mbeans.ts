import { notFound } from '../../../common/errors.ts';
import { formatTable, type TableName } from '../../../common/tables/table-name.ts';

export const STORAGE_SERVICE = 'org.apache.cassandra.db:type=StorageService';
export const STORAGE_PROXY = 'org.apache.cassandra.db:type=StorageProxy';
export const SNITCH = 'org.apache.cassandra.db:type=EndpointSnitchInfo';
export const REPAIR_SERVICE = 'org.apache.cassandra.db:type=RepairService';
export const FAILURE_DETECTOR = 'org.apache.cassandra.net:type=FailureDetector';
export const ALL_TABLES = 'org.apache.cassandra.db:type=Tables,*';

/** Java types, for the signatures of overloaded operations. */
export const STRING = 'java.lang.String';
export const STRINGS = '[Ljava.lang.String;';

/** Cassandra allows no other names, and in an MBean's name others could be a pattern. */
export function isPossibleTable({ keyspace, table }: TableName): boolean {
  return /^\w+$/.test(keyspace) && /^\w+$/.test(table);
}

export function tableBean(name: TableName): string {
  if (!isPossibleTable(name)) throw noSuchTable(name);
  return `org.apache.cassandra.db:type=Tables,keyspace=${name.keyspace},table=${name.table}`;
}

export function noSuchTable(name: TableName): Error {
  return notFound(`table ${formatTable(name)} does not exist`);
}

/** The value of `key` in a name such as `domain:key=value,other=value`. */
export function propertyOf(mbean: string, key: string): string {
  return new RegExp(`[:,]${key}=([^,]*)`).exec(mbean)?.[1] ?? '';
}
