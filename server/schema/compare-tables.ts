import { quoteIdentifier, quoteTable } from '../../common/tables/table-name.ts';
import { columnsOf, type Columns, type DroppedColumn } from './cql/columns.ts';
import { asStored } from './cql/compact-storage.ts';
import { formatType, type Member } from './cql/statement.ts';
import { onOneLine } from './cql/tokens.ts';
import { withoutId } from './move-object.ts';
import { canRead, type TypeScope } from './readable-types.ts';
import { dropStatement, requireReadable, type Schema, type SchemaObject } from './schema.ts';

export interface TableInSchema {
  schema: Schema;
  table: SchemaObject;
}

export interface TableDifferences {
  /** The saved files would not load, or would be read wrongly. */
  fatal: string[];
  /** They load, but the operator should know. */
  harmless: string[];
}

const BESIDE = 'restore beside the table, with --restore-schema and --rename';

/** How the cluster's table differs from the one whose files are in the backup. */
export function compareTables(saved: TableInSchema, target: TableInSchema): TableDifferences {
  for (const { schema, table } of [saved, target]) {
    for (const object of [table, ...schema.typesOf(table)]) requireReadable(object);
  }
  const wasCompact = saved.table.statements[0].isCompact;
  if (wasCompact === target.table.statements[0].isCompact) return compareColumns(saved, target);
  const stored = compareColumns(withStoredColumns(saved), withStoredColumns(target));
  if (stored.fatal.length === 0) return stored;
  const side = wasCompact ? 'backup' : 'cluster';
  return {
    fatal: [`it has COMPACT STORAGE only in the ${side}, and stores other columns (${BESIDE})`],
    harmless: [],
  };
}

function withStoredColumns({ schema, table }: TableInSchema): TableInSchema {
  const [create, ...others] = table.statements;
  return { schema, table: { ...table, statements: [asStored(create), ...others] } };
}

function compareColumns(saved: TableInSchema, target: TableInSchema): TableDifferences {
  const fatal: string[] = [];
  const harmless: string[] = [];
  const before = columnsOf(saved.table);
  const now = columnsOf(target.table);
  const renamed = renamedKeys(saved.table, target.table, before, now);
  if (keyOf(saved.table, renamed) !== keyOf(target.table)) {
    fatal.push(
      `the primary key is ${keyOf(saved.table)} in the backup and ${keyOf(target.table)} in the cluster`,
    );
  }
  for (const [from, to] of renamed) harmless.push(`key column ${from} is now called ${to}`);

  const isReadable = (column: Member, current: Member): boolean =>
    column.isStatic === current.isStatic &&
    canRead(scopeOf(saved), column.type, scopeOf(target), current.type);
  for (const [name, column] of before.live) {
    const current = now.live.get(renamed.get(name) ?? name);
    const droppedSince = isLater(now.dropped.get(name), before.dropped.get(name));
    if (!current && droppedSince) {
      harmless.push(`column ${name} has been dropped, so its values are not restored`);
    } else if (!current) {
      fatal.push(`column ${name} ${definitionOf(column)} is missing in the cluster`);
    } else if (droppedSince) {
      fatal.push(
        `column ${name} was dropped and added again, which would hide its restored values (${BESIDE})`,
      );
    } else if (!isReadable(column, current)) {
      fatal.push(
        definitionOf(column) === definitionOf(current)
          ? `column ${name} ${definitionOf(column)} has a user type with other fields`
          : `column ${name} is ${definitionOf(column)} in the backup and ${definitionOf(current)} in the cluster`,
      );
    }
  }

  // Cassandra reads a dropped column's cells by its own record of the column, and then fails on them.
  for (const [name, { column: recorded }] of now.dropped) {
    const column = before.live.get(name) ?? before.dropped.get(name)?.column;
    if (!column || cellsOf(column, scopeOf(saved)) === cellsOf(recorded, scopeOf(target))) continue;
    fatal.push(
      `column ${name} is ${definitionOf(column)} in the backup's files, and was ${definitionOf(recorded)} when the cluster dropped it (${BESIDE})`,
    );
  }

  const unknown = [...before.dropped.values()].filter((drop) => {
    const { name } = drop.column;
    const known = now.dropped.get(name);
    // An earlier drop would not hide all the old values from a column that is back.
    return !known || (now.live.has(name) && isLater(drop, known));
  });
  if (unknown.length > 0) {
    const names = unknown.map(({ column }) => column.name).join(', ');
    const statements = replayDrops(target, unknown, now, isReadable);
    fatal.push(
      `the files may hold the dropped column ${names}, which the cluster's table never dropped (${statements ? `run: ${statements.join('; ')};` : BESIDE})`,
    );
  }

  const known = new Set([...before.live.keys(), ...renamed.values()]);
  for (const name of now.live.keys()) {
    if (!known.has(name)) harmless.push(`column ${name} is not in the backup`);
  }
  return { fatal, harmless };
}

/** The schema tables keep a drop's time in milliseconds; only the node that made it may know more. */
function isLater(drop: DroppedColumn | undefined, other: DroppedColumn | undefined): boolean {
  if (!drop || !other) return drop !== undefined;
  return drop.timestamp / 1000n > other.timestamp / 1000n;
}

function scopeOf({ schema, table }: TableInSchema): TypeScope {
  return { schema, keyspace: table.keyspace };
}

/** A collection or user type that is not frozen has a cell for each of its parts. */
function cellsOf({ type: { name } }: Member, { schema, keyspace }: TypeScope): string {
  if (['list', 'set', 'map'].includes(name)) return name;
  return schema.find('type', keyspace, name) ? 'fields' : 'one';
}

/** Files hold a key's columns by position, and `ALTER TABLE … RENAME` changes only their names. */
function renamedKeys(
  saved: SchemaObject,
  target: SchemaObject,
  before: Columns,
  now: Columns,
): Map<string, string> {
  const targetKey = keyColumnsOf(target);
  return new Map(
    keyColumnsOf(saved).flatMap((from, at): [string, string][] => {
      const to = targetKey[at];
      return to === undefined || now.live.has(from) || before.live.has(to) ? [] : [[from, to]];
    }),
  );
}

function keyColumnsOf({ statements: [create] }: SchemaObject): string[] {
  return [...create.partitionKey, ...create.clusteringKey];
}

/** Statements that give the table the backup's record of these drops, if any can. */
function replayDrops(
  target: TableInSchema,
  drops: readonly DroppedColumn[],
  now: Columns,
  isReadable: (column: Member, current: Member) => boolean,
): string[] | undefined {
  const { schema, table } = target;
  const name = { keyspace: table.keyspace, table: table.name };
  const alter = `ALTER TABLE ${quoteTable(name)}`;
  const holdsCounters = hasCounters(table);
  const changes: string[] = [];
  for (const { column, timestamp } of drops) {
    const current = now.live.get(column.name);
    const quoted = quoteIdentifier(column.name);
    const add = `${alter} ADD ${quoted} ${definitionOf(current ?? column)}`;
    const drop = `${alter} DROP ${quoted} USING TIMESTAMP ${timestamp}`;
    if (holdsCounters !== (column.type.name === 'counter')) return undefined;
    // Neither database takes a counter back, nor drops a key or a user type that is not frozen.
    const isFixed =
      current !== undefined &&
      (holdsCounters ||
        // It would come back without its mask.
        current.mask !== undefined ||
        keyColumnsOf(table).includes(current.name) ||
        schema.find('type', table.keyspace, current.type.name) !== undefined ||
        !isReadable(column, current));
    if (isFixed) return undefined;
    changes.push(...(current ? [drop, add] : [add, drop]));
  }
  // No column can be dropped from under a view, nor one that has an index.
  const dropsLive = drops.some(({ column }) => now.live.has(column.name));
  const inTheWay = schema.derivedFrom(name).filter(({ kind }) => kind === 'view' || dropsLive);
  return [
    ...inTheWay.map(dropStatement),
    ...changes,
    ...inTheWay.map((object) => onOneLine(withoutId(object).statements[0].cql)),
  ];
}

function keyOf({ statements: [create] }: SchemaObject, renamed?: Map<string, string>): string {
  const nameOf = (name: string): string => renamed?.get(name) ?? name;
  const clustering = create.clusteringKey.map((name) =>
    create.descending.includes(name) ? `${nameOf(name)} DESC` : nameOf(name),
  );
  return `(${[`(${create.partitionKey.map(nameOf).join(', ')})`, ...clustering].join(', ')})`;
}

function definitionOf({ type, isStatic }: Member): string {
  return `${formatType(type)}${isStatic ? ' static' : ''}`;
}

export function hasCounters(table: SchemaObject): boolean {
  return [...columnsOf(table).live.values()].some(({ type }) => type.name === 'counter');
}
