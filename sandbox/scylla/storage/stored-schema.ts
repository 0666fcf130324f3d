import { rowOf } from '../disk/rows.ts';
import type { Table } from '../model/schema.ts';
import type { ScyllaNode } from '../node.ts';
import { describeSchema } from '../schema/describe.ts';
import type { ClusterState } from '../state.ts';

// The `system_schema` table that holds each kind of statement, in an order in which they can run.
const HOLDERS = {
  keyspace: 'keyspaces',
  type: 'types',
  function: 'functions',
  aggregate: 'aggregates',
  table: 'tables',
  index: 'indexes',
  view: 'views',
};

/** The schema is written to `system_schema` only when somebody is about to look at the files. */
export function flushTables(state: ClusterState, node: ScyllaNode, tables: Table[]): void {
  if (tables.some(({ keyspace }) => keyspace.name === 'system_schema')) storeSchema(state);
  for (const table of tables) node.store(table).flush();
}

/** Statements that were loaded into the node's `system_schema`, and that are not yet in effect. */
export function loadedStatements(state: ClusterState, node: ScyllaNode): string[] {
  storeSchema(state);
  return holders(state).flatMap(({ table }) =>
    node
      .store(table)
      .rows.toSorted((a, b) => a.timestamp - b.timestamp)
      .flatMap(({ key, value }) =>
        value === null || state.storedSchema.get(table.name)?.has(key) ? [] : [value],
      ),
  );
}

/** A new node learns the schema from another. */
export function copyStoredSchema(state: ClusterState, from: ScyllaNode, to: ScyllaNode): void {
  for (const { table } of holders(state)) to.store(table).write(from.store(table).rows);
}

function storeSchema(state: ClusterState): void {
  const descriptions = describeSchema(state, { internals: true });
  for (const { type, table } of holders(state)) {
    const before = state.storedSchema.get(table.name) ?? new Map<string, string>();
    const now = new Map<string, string>();
    for (const row of descriptions.filter((description) => description.type === type)) {
      // Overloads of a function share a key.
      const key = `${row.keyspace_name}.${row.name}`;
      now.set(key, (now.get(key) ?? '') + row.create_statement);
    }
    const changed = [...new Set([...now.keys(), ...before.keys()])]
      .filter((key) => now.get(key) !== before.get(key))
      .map((key) => rowOf(key, now.get(key) ?? null, state.timestamp()));
    for (const node of state.nodes) node.store(table).write(changed);
    state.storedSchema.set(table.name, now);
  }
}

function holders(state: ClusterState): { type: string; table: Table }[] {
  return Object.entries(HOLDERS).flatMap(([type, name]) => {
    const table = state.findTable('system_schema', name);
    return table ? [{ type, table }] : [];
  });
}
