/** Names as the database stores them: case-sensitive and without CQL quotes. */
export interface TableName {
  keyspace: string;
  table: string;
}

/** `keyspace.table`, for messages and as a map key. */
export function formatTable({ keyspace, table }: TableName): string {
  return `${keyspace}.${table}`;
}

export function quoteIdentifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** `"keyspace"."table"`, safe to put in a CQL statement. */
export function quoteTable({ keyspace, table }: TableName): string {
  return `${quoteIdentifier(keyspace)}.${quoteIdentifier(table)}`;
}

export function quoteString(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}
