import { quoteIdentifier, quoteTable } from '../../../common/table-name.ts';
import { formatType, type CqlType, type Member } from '../cql/statement.ts';
import { requireReadable, type Schema, type SchemaObject } from './schema.ts';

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

interface Columns {
  live: Map<string, Member>;
  dropped: Map<string, { column: Member; timestamp: bigint }>;
}

/** How the cluster's table differs from the one whose files are in the backup. */
export function compareTables(saved: TableInSchema, target: TableInSchema): TableDifferences {
  for (const { schema, table } of [saved, target]) {
    for (const object of [table, ...schema.typesOf(table)]) requireReadable(object);
  }
  const fatal: string[] = [];
  const harmless: string[] = [];
  const [savedKey, targetKey] = [keyOf(saved.table), keyOf(target.table)];
  if (savedKey !== targetKey) {
    fatal.push(`the primary key is ${savedKey} in the backup and ${targetKey} in the cluster`);
  }

  const before = columnsOf(saved.table);
  const now = columnsOf(target.table);
  for (const [name, column] of before.live) {
    const current = now.live.get(name);
    const droppedAt = now.dropped.get(name)?.timestamp ?? -1n;
    const droppedSince = droppedAt > (before.dropped.get(name)?.timestamp ?? -1n);
    if (!current && droppedSince) {
      harmless.push(`column ${name} has been dropped, so its values are not restored`);
    } else if (!current) {
      fatal.push(`column ${name} ${definitionOf(column)} is missing in the cluster`);
    } else if (droppedSince) {
      fatal.push(
        `column ${name} was dropped and added again, which would hide its restored values (restore beside the table with --rename)`,
      );
    } else if (definitionOf(column) === definitionOf(current)) {
      if (!canRead(saved, column.type, target, current.type)) {
        fatal.push(`column ${name} ${definitionOf(column)} has a user type with other fields`);
      }
    } else if (
      column.isStatic !== current.isStatic ||
      !canRead(saved, column.type, target, current.type)
    ) {
      fatal.push(
        `column ${name} is ${definitionOf(column)} in the backup and ${definitionOf(current)} in the cluster`,
      );
    }
  }

  for (const [name, { column, timestamp }] of before.dropped) {
    if (now.dropped.has(name)) continue;
    const alter = `ALTER TABLE ${quoteTable({ keyspace: target.table.keyspace, table: target.table.name })}`;
    const quoted = quoteIdentifier(name);
    const add = (member: Member): string => `${alter} ADD ${quoted} ${definitionOf(member)};`;
    const drop = `${alter} DROP ${quoted} USING TIMESTAMP ${timestamp};`;
    const current = now.live.get(name);
    fatal.push(
      `the files may hold the dropped column ${name}, which the cluster's table never dropped (run: ${current ? `${drop} ${add(current)}` : `${add(column)} ${drop}`})`,
    );
  }

  for (const name of now.live.keys()) {
    if (!before.live.has(name)) harmless.push(`column ${name} is not in the backup`);
  }
  return { fatal, harmless };
}

function keyOf({ statements: [create] }: SchemaObject): string {
  const clustering = create.clusteringKey.map((name) =>
    create.descending.includes(name) ? `${name} DESC` : name,
  );
  return `(${[`(${create.partitionKey.join(', ')})`, ...clustering].join(', ')})`;
}

function columnsOf({ statements }: SchemaObject): Columns {
  const columns: Columns = { live: new Map(), dropped: new Map() };
  for (const { members, drop } of statements) {
    for (const member of members) columns.live.set(member.name, member);
    const column = drop && columns.live.get(drop.column);
    if (drop && column) {
      columns.dropped.set(drop.column, { column, timestamp: drop.timestamp });
      columns.live.delete(drop.column);
    }
  }
  return columns;
}

function definitionOf({ type, isStatic }: Member): string {
  return `${formatType(type)}${isStatic ? ' static' : ''}`;
}

/** User types are stored by position, so names do not count, and fields may have been appended. */
function canRead(saved: TableInSchema, from: CqlType, target: TableInSchema, to: CqlType): boolean {
  const savedFields = fieldsOf(saved, from);
  const targetFields = fieldsOf(target, to);
  const eachReadable = (a: CqlType[], b: CqlType[]): boolean =>
    a.every((type, at) => b[at] !== undefined && canRead(saved, type, target, b[at]));
  if (savedFields && targetFields) return eachReadable(savedFields, targetFields);
  return (
    !savedFields &&
    !targetFields &&
    from.name.replace(/^varchar$/, 'text') === to.name.replace(/^varchar$/, 'text') &&
    from.parameters.length === to.parameters.length &&
    eachReadable(from.parameters, to.parameters)
  );
}

function fieldsOf({ schema, table }: TableInSchema, type: CqlType): CqlType[] | undefined {
  return schema
    .find('type', table.keyspace, type.name)
    ?.statements[0].members.map((field) => field.type);
}
