import { formatTable, type TableName } from '../../common/tables/table-name.ts';
import type {
  CompanionKind,
  OwnTableNames,
  TablePurpose,
} from '../../openapi/node-api/own-tables.ts';

/** Neither is set for a user's table. */
export interface Ownership {
  /** Set for a table of the database's own. */
  internal?: TablePurpose;
  companion?: CompanionKind;
}

/** Tells the database's tables from its users', by the names that the nodes give. */
export class OwnTables {
  readonly #keyspaces: Map<string, TablePurpose>;
  readonly #tables: Map<string, TablePurpose>;
  readonly #companions: Map<string, CompanionKind>;
  readonly #hasAlternator: boolean;

  constructor(ofNodes: readonly OwnTableNames[]) {
    this.#keyspaces = new Map(ofNodes.flatMap(({ keyspaces }) => Object.entries(keyspaces)));
    this.#tables = new Map(ofNodes.flatMap(({ tables }) => Object.entries(tables)));
    this.#companions = new Map(ofNodes.flatMap(({ companions }) => Object.entries(companions)));
    this.#hasAlternator = ofNodes.some(({ alternator }) => alternator);
  }

  purposeOf(name: TableName): TablePurpose | undefined {
    return this.#tables.get(formatTable(name)) ?? this.#keyspaces.get(name.keyspace);
  }

  isAlternatorTable({ keyspace, table }: TableName): boolean {
    return this.#hasAlternator && keyspace === `alternator_${table}`;
  }

  /** For all the tables of a cluster, or of a backup: a companion is one only beside its table. */
  classify<Table extends TableName>(tables: readonly Table[]): (Table & Ownership)[] {
    const names = new Set(tables.map(formatTable));
    const companions = [...this.#companions];
    return tables.map((table) => {
      const name = formatTable(table);
      const [, companion] =
        companions.find(
          ([suffix]) => name.endsWith(suffix) && names.has(name.slice(0, -suffix.length)),
        ) ?? [];
      return { ...table, internal: this.purposeOf(table), companion };
    });
  }
}
