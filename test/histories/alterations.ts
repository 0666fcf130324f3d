import { quoteIdentifier } from '../../common/tables/table-name.ts';
import { formatType, TEXT } from './cql-types.ts';
import type { Draws } from './draws.ts';
import { columnName } from './names.ts';
import {
  createIndex,
  createTable,
  createView,
  definitionOf,
  drawColumn,
  nameIn,
  TAG,
  type Keyspace,
  type Table,
} from './schema.ts';
import { drawOptions, formatOptions } from './table-options.ts';

/** How the fields that user types gain later are named. */
export const ADDED_FIELD = 'added_';

const FEWEST_TABLES = 3;

/** Changes the model and gives the statements, or none where the change is not possible. */
type Alteration = (draws: Draws, keyspace: Keyspace, table: Table) => string[];

const alter = (keyspace: Keyspace, table: Table, change: string) => [
  `ALTER TABLE ${nameIn(keyspace, table.name)} ${change}`,
];

export const ALTERATIONS = {
  'add a column'(draws, keyspace, table) {
    if (table.shape === 'compact') return [];
    const column = drawColumn(draws, keyspace, table);
    // A view that selects everything cannot take a static column.
    if (table.view) column.isStatic = false;
    table.columns.push(column);
    return alter(keyspace, table, `ADD ${definitionOf(column)}`);
  },

  'drop a column'(draws, keyspace, table) {
    const droppable = table.columns.filter(
      ({ name, type }) =>
        name !== TAG &&
        !(type.form === 'user' && !type.isFrozen) &&
        !table.indexes.some(({ column }) => column === name),
    );
    if (table.shape === 'compact' || table.view || droppable.length < 2) return [];
    const column = draws.pick(droppable);
    table.columns = table.columns.filter((other) => other !== column);
    table.dropped.push(column);
    return alter(keyspace, table, `DROP ${quoteIdentifier(column.name)}`);
  },

  'add a dropped column again'(draws, keyspace, table) {
    // Cassandra takes back neither a counter nor a column that had a user type.
    const column = table.dropped.find(({ type }) => !/"|counter/.test(formatType(type)));
    if (!column || table.view) return [];
    table.dropped = table.dropped.filter((other) => other !== column);
    table.columns.push(column);
    table.lineage = draws.serial();
    return alter(keyspace, table, `ADD ${definitionOf(column)}`);
  },

  'rename a key column'(draws, keyspace, table) {
    const column = table.clusteringKey.at(-1);
    if (!column || table.view) return [];
    const before = quoteIdentifier(column.name);
    column.name = columnName(draws);
    table.lineage = draws.serial();
    return alter(keyspace, table, `RENAME ${before} TO ${quoteIdentifier(column.name)}`);
  },

  'change options'(draws, keyspace, table) {
    const options = formatOptions(drawOptions(draws, keyspace.replicas, false));
    return options.length > 0 ? alter(keyspace, table, `WITH ${options.join(' AND ')}`) : [];
  },

  'add a field'(draws, keyspace) {
    const type = draws.pick(keyspace.types);
    const field = { name: `${ADDED_FIELD}${draws.serial()}`, type: TEXT };
    type.fields.push(field);
    return [`ALTER TYPE ${nameIn(keyspace, type.name)} ADD ${definitionOf(field)}`];
  },

  'create an index': createIndex,

  'drop an index'(_draws, keyspace, table) {
    return table.indexes.splice(0, 1).map(({ name }) => `DROP INDEX ${nameIn(keyspace, name)}`);
  },

  'create a view': createView,

  'drop a view'(_draws, keyspace, table) {
    const { view } = table;
    table.view = undefined;
    return view ? [`DROP MATERIALIZED VIEW ${nameIn(keyspace, view)}`] : [];
  },

  'create a table'(draws, keyspace) {
    return keyspace.tables.length > FEWEST_TABLES ? [] : [createTable(draws, keyspace, 'plain')];
  },

  'drop a table'(_draws, keyspace, table) {
    if (keyspace.tables.length <= FEWEST_TABLES || table.view) return [];
    keyspace.tables = keyspace.tables.filter((other) => other !== table);
    return [`DROP TABLE ${nameIn(keyspace, table.name)}`];
  },
} satisfies Record<string, Alteration>;

export type AlterationName = keyof typeof ALTERATIONS;
