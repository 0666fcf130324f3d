import { createHash } from 'node:crypto';
import { invalid } from '../../common/errors.ts';
import { formatTable, type TableName } from '../../common/tables/table-name.ts';
import { nearestName } from '../../common/tables/table-selection.ts';

const NEW_NAME = /^\w{1,48}$/;
// Names have at most 48 characters, and ScyllaDB appends `_index` to that of an index.
const LONGEST_DERIVED_NAME = 42;

/** `--rename OLD=NEW`, for keyspaces and for `keyspace.table`. A table's own entry comes first. */
export class Renaming {
  readonly #keyspaces = new Map<string, string>();
  readonly #tables = new Map<string, TableName>();

  constructor(entries: Readonly<Record<string, string>> = {}) {
    for (const [from, to] of Object.entries(entries)) {
      const refuse = (reason: string): Error => invalid(`--rename ${from}=${to}: ${reason}`);
      const parts = to.split('.');
      const [keyspace = '', table] = parts;
      if (parts.length !== from.split('.').length || parts.length > 2) {
        throw refuse('write keyspace=keyspace or keyspace.table=keyspace.table');
      }
      if (!parts.every((part) => NEW_NAME.test(part))) {
        throw refuse('a name has 1 to 48 letters, digits and underscores');
      }
      if (from === to) throw refuse('the two names are the same');
      if (table === undefined) this.#keyspaces.set(from, keyspace);
      else this.#tables.set(from, { keyspace, table });
    }
  }

  keyspace(name: string): string {
    return this.#keyspaces.get(name) ?? name;
  }

  table(name: TableName): TableName {
    return (
      this.#tables.get(formatTable(name)) ?? {
        keyspace: this.keyspace(name.keyspace),
        table: name.table,
      }
    );
  }

  /** Refuses entries that match nothing, which would send data to the old name. */
  requireKnown(tables: readonly TableName[], keyspaces: readonly string[]): void {
    const known = new Set([
      ...keyspaces,
      ...tables.flatMap((table) => [table.keyspace, formatTable(table)]),
    ]);
    for (const name of [...this.#keyspaces.keys(), ...this.#tables.keys()]) {
      if (known.has(name)) continue;
      const nearest = nearestName(name, tables);
      throw invalid(
        `--rename: ${name} is not among what is being restored${nearest ? `; the nearest name is ${nearest}` : ''}`,
      );
    }
  }

  /** Refuses those, and collisions. */
  check(tables: readonly TableName[], keyspaces: readonly string[] = []): void {
    this.requireKnown(tables, keyspaces);
    const sources = new Map<string, string>();
    for (const table of tables) {
      const target = formatTable(this.table(table));
      const other = sources.get(target);
      if (other !== undefined) {
        throw invalid(`--rename: both ${other} and ${formatTable(table)} would become ${target}`);
      }
      sources.set(target, formatTable(table));
    }
  }
}

/** The name of a type, index or view of a table that is restored beside its live self. */
export function derivedName(name: string, oldTable: string, newTable: string): string {
  const rest = name.startsWith(`${oldTable}_`) ? name.slice(oldTable.length + 1) : name;
  const derived = `${newTable}_${rest}`;
  if (derived.length <= LONGEST_DERIVED_NAME) return derived;
  const digest = createHash('sha256').update(derived).digest('hex').slice(0, 8);
  return `${derived.slice(0, LONGEST_DERIVED_NAME - digest.length - 1)}_${digest}`;
}
