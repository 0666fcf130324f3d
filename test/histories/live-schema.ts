import { quoteIdentifier, quoteString } from '../../common/tables/table-name.ts';
import type { LivedCluster } from './lived-cluster.ts';

export interface LiveColumn {
  name: string;
  kind: 'partition_key' | 'clustering' | 'regular' | 'static';
  type: string;
}

/** A table or a view. */
export interface Relation {
  keyspace: string;
  name: string;
  /** The partition key comes first, in its order. */
  columns: LiveColumn[];
}

export interface LiveTable extends Relation {
  views: Relation[];
  indexes: { name: string; target: string }[];
}

export interface LiveSchema {
  tables: LiveTable[];
  /** By the name of what they create, with dropped columns and without IDs. */
  statements: Map<string, string>;
}

// A COMPACT STORAGE table has these, and no query can select them.
const HIDDEN_COLUMNS = ['column1', 'value'];

/** A keyspace as the database has it now. */
export async function readSchema(cluster: LivedCluster, keyspace: string): Promise<LiveSchema> {
  const list = (what: string, fields: string) =>
    cluster.query(
      `SELECT ${fields} FROM system_schema.${what} WHERE keyspace_name = ${quoteString(keyspace)}`,
    );
  const [tables, views, indexes, columns, described] = await Promise.all([
    list('tables', 'table_name'),
    list('views', 'view_name, base_table_name'),
    list('indexes', 'table_name, index_name, options'),
    list('columns', 'table_name, column_name, kind, position, type'),
    cluster.query(`DESCRIBE KEYSPACE ${quoteIdentifier(keyspace)} WITH INTERNALS`),
  ]);
  const place = ({ kind, position }: any) => (kind === 'partition_key' ? position : Infinity);
  const relation = (name: string): Relation => ({
    keyspace,
    name,
    columns: columns
      .filter((row) => row.table_name === name && !HIDDEN_COLUMNS.includes(row.column_name))
      .sort((a, b) => place(a) - place(b) || 0)
      .map(({ column_name, kind, type }) => ({ name: column_name, kind, type })),
  });
  return {
    tables: tables.map(({ table_name: name }) => ({
      ...relation(name),
      views: views
        .filter((row) => row.base_table_name === name)
        .map((row) => relation(row.view_name)),
      indexes: indexes
        .filter((row) => row.table_name === name)
        .map((row) => ({ name: row.index_name, target: row.options.target })),
    })),
    statements: new Map(
      described.map(({ type, name, create_statement }) => [
        type === 'keyspace' ? '' : name.replace(/^"(.*)"$/s, '$1').replaceAll('""', '"'),
        create_statement.replace(/\bID = [\da-f-]{36}\s+AND /, ''),
      ]),
    ),
  };
}
