import type { Draws } from './draws.ts';

const LONGEST_NAME = 48;

// Several look like the names that a database gives to things of its own.
const KEYSPACES = ['shop_#', 'Shop_#', '#_shop', 'audit_#', 'system_#', 'alternator_#'];
const TABLES = [
  't#',
  'Orders#',
  '#_first',
  'select#',
  '_#',
  'snapshots#',
  'nb_#_big',
  't#_index',
  't#_scylla_cdc_log',
  't#_'.padEnd(LONGEST_NAME - 2, 'x'),
];
// None starts beyond ASCII: Cassandra cannot merge the rows of a collection with such a name.
const ANYTHING_GOES = [
  'c#',
  'c#',
  'c#',
  'Mixed#',
  'two words #',
  'semi;colon #',
  'quo"te #',
  "it's #",
  'größe#',
  'c列#',
  '-- #',
  '/* #',
  '$$#',
  'a.b#',
  'x,y(#)',
  'DROP #',
  'WITH ID = #',
];
const TYPES = ['u#', 'Address#', 'frozen #', 'a.b#', 'semi;colon#', 'quo"te#'];

const fill = (pattern: string, number: number) => pattern.replace('#', String(number));

export const keyspaceName = (draws: Draws, seed: number) => fill(draws.pick(KEYSPACES), seed);
/** Views and indexes have such names too. */
export const tableName = (draws: Draws) => fill(draws.pick(TABLES), draws.serial());
export const columnName = (draws: Draws) => fill(draws.pick(ANYTHING_GOES), draws.serial());
export const typeName = (draws: Draws) => fill(draws.pick(TYPES), draws.serial());
