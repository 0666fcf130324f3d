import { expect, it } from 'vitest';
import { tablesWithoutStatement } from '../../../../server/tasks/backup/stages/unrestorable-tables.ts';

// As Cassandra describes a table whose key column was given the name of a dropped one.
it.each([
  ['id int, name text, PRIMARY KEY (id, name)', 1],
  ['v int, name text', 1],
  ['id int PRIMARY KEY, name text', 0],
])('a dropped column that is back in (%s) leaves %i without a statement', (columns, count) => {
  const cql_stmt = `CREATE TABLE s.t (${columns});
    ALTER TABLE s.t DROP name USING TIMESTAMP 1000; ALTER TABLE s.t ADD name int;`;
  const tables = tablesWithoutStatement(
    [{ keyspace: 's', type: 'table', name: 't', cql_stmt }],
    [{ keyspace: 's', table: 't', replication: 'vnodes' }],
  );
  expect(tables).toHaveLength(count);
});
