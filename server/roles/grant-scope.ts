import type { Grant, Resource } from '../../common/backup-format/roles-file.ts';
import { groupBy } from '../../common/group-by.ts';
import type { TableName } from '../../common/tables/table-name.ts';
import type { TableSelection } from '../../common/tables/table-selection.ts';
import { derivedName, type Renaming } from '../schema/renaming.ts';
import type { Schema } from '../schema/schema.ts';

// No table has this name, so only a pattern that takes any name selects it.
const ANY_NAME = '\0';
/** Of a change log, and of an Alternator table's index. */
const COMPANION_SUFFIX = /(?:_scylla_cdc_log|!?:.*)$/;

/** The table that a change log or an Alternator index belongs to; of any other, itself. */
export function ownerOf({ keyspace, table }: TableName): TableName {
  return { keyspace, table: table.replace(COMPANION_SUFFIX, '') };
}

/** What `--keyspace` and `--rename` make of a saved grant. */
export class GrantScope {
  readonly #selection: TableSelection;
  readonly #renaming: Renaming;
  readonly #schema: Schema | undefined;
  /** By keyspace. */
  readonly #selected: Map<string, TableName[]>;

  /** `tables` are the users' tables in the backup. */
  constructor(
    { selection, renaming }: { selection: TableSelection; renaming: Renaming },
    { tables, schema }: { tables: readonly TableName[]; schema?: Schema },
  ) {
    this.#selection = selection;
    this.#renaming = renaming;
    this.#schema = schema;
    this.#selected = groupBy(tables.filter(selection.has), ({ keyspace }) => keyspace);
  }

  /** Whether a grant on all keyspaces becomes one on each that is restored. */
  narrows({ resource: { kind } }: Grant): boolean {
    const isGlobal = kind === 'all keyspaces' || kind === 'all functions';
    return isGlobal && !this.#selection.has({ keyspace: ANY_NAME, table: ANY_NAME });
  }

  /** Empty if it is about something that is not restored. */
  apply(grant: Grant): Grant[] {
    const { permission, resource } = grant;
    if (this.narrows(grant)) {
      const kind = resource.kind === 'all keyspaces' ? 'keyspace' : 'functions in';
      return [...this.#selected.keys()].flatMap((keyspace) =>
        this.apply({ permission, resource: { kind, keyspace } }),
      );
    }
    return this.#place(resource)
      .filter(({ kind }) => kind !== 'table' || permission !== 'CREATE')
      .map((placed) => ({ permission, resource: placed }));
  }

  #place(resource: Resource): Resource[] {
    if (!('keyspace' in resource)) return [resource];
    if (resource.kind === 'table') return this.#placeTable({ ...resource, table: resource.name });
    const selected = this.#selected.get(resource.keyspace) ?? [];
    const keyspace = this.#renaming.keyspace(resource.keyspace);
    const targets = selected.map((table) => this.#renaming.table(table));
    const isRestored =
      targets.some((target) => target.keyspace === keyspace) ||
      this.#selection.has({ keyspace: resource.keyspace, table: ANY_NAME });
    // A table that moves to another keyspace takes along what was granted on its own.
    const coversTables = resource.kind === 'keyspace' || resource.kind === 'tables in';
    const moved = targets.filter((target) => coversTables && target.keyspace !== keyspace);
    return [...(isRestored ? [{ ...resource, keyspace }] : []), ...moved.map(asResource)];
  }

  #placeTable({ keyspace, table }: TableName): Resource[] {
    const viewed = this.#schema?.find('view', keyspace, table)?.baseTable;
    const from = viewed ? { keyspace, table: viewed } : ownerOf({ keyspace, table });
    if (!this.#selection.has(from)) return [];
    const to = this.#renaming.table(from);
    if (!viewed) return [asResource({ ...to, table: to.table + table.slice(from.table.length) })];
    const isBeside = to.keyspace === keyspace && to.table !== viewed;
    return [asResource({ ...to, table: isBeside ? derivedName(table, viewed, to.table) : table })];
  }
}

function asResource({ keyspace, table }: TableName): Resource {
  return { kind: 'table', keyspace, name: table };
}
