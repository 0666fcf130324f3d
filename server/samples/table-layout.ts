import type { SampledColumn } from '../../common/backup-format/samples-file.ts';
import { quoteIdentifier, quoteTable, type TableName } from '../../common/tables/table-name.ts';
import { CqlRefusal } from '../cluster/cql-session.ts';
import { shapeOf } from './digest.ts';
import type { SampleSession } from './sample-session.ts';

export interface TableLayout extends TableName {
  /** `token(…)` of its partition key. */
  token: string;
  key: string[];
  keyShape: string;
  /** All but the key, and those that are masked. */
  columns: SampledColumn[];
}

interface ColumnRow {
  column_name: string;
  kind: string;
  position: number;
  type: string;
}

const MULTI_CELL_CODES = [0x20, 0x21, 0x22, 0x30];
const OF_TABLE = 'WHERE keyspace_name = ? AND table_name = ?';

/** Undefined if its key is masked: what a role sees of a masked column depends on its grants. */
export async function readLayout(
  session: SampleSession,
  name: TableName,
): Promise<TableLayout | undefined> {
  const { cql, timeoutMs, suffix } = session;
  const { keyspace, table } = name;
  const defined = await cql.query<ColumnRow>(
    `SELECT column_name, kind, position, type FROM system_schema.columns ${OF_TABLE}`,
    [keyspace, table],
  );
  const ofKind = (kind: string): string[] =>
    defined
      .filter((column) => column.kind === kind)
      .sort((a, b) => a.position - b.position)
      .map(({ column_name }) => column_name);
  const token = `token(${ofKind('partition_key').map(quoteIdentifier).join(', ')})`;
  // Compact tables and views have columns that only the schema shows.
  const { columns: visible } = await cql.page(
    `SELECT * FROM ${quoteTable(name)} WHERE ${token} = 0 LIMIT 1${suffix}`,
    [],
    { consistency: 'one', timeoutMs, size: 1 },
  );
  const types = new Map(visible.map((column) => [column.name, column.type]));
  const clustering = ofKind('clustering').filter((column) => types.has(column));
  const key = [...ofKind('partition_key'), ...clustering];
  const masked = await readMasked(session, name);
  if (key.some((column) => masked.includes(column))) return undefined;

  const columns = defined.flatMap(({ column_name, kind, type }): SampledColumn[] => {
    const info = types.get(column_name);
    if (!info || key.includes(column_name) || masked.includes(column_name)) return [];
    const isMulti = MULTI_CELL_CODES.includes(info.code) && !type.startsWith('frozen<');
    const isStatic = kind === 'static' && clustering.length > 0;
    const own = type === 'counter' ? 'counter' : isStatic ? 'static' : 'plain';
    // A static counter has no write time, and says nothing of its row.
    const isLoose = isMulti || (isStatic && own === 'counter');
    return [{ name: column_name, shape: shapeOf(info), kind: isLoose ? 'multi' : own }];
  });
  const keyShape = key.map((column) => shapeOf(types.get(column) ?? { code: 0 })).join(';');
  return { keyspace, table, token, key, keyShape, columns };
}

const withoutMasks = new WeakSet<SampleSession>();

async function readMasked(
  session: SampleSession,
  { keyspace, table }: TableName,
): Promise<string[]> {
  if (withoutMasks.has(session)) return [];
  try {
    const statement = `SELECT column_name FROM system_schema.column_masks ${OF_TABLE}`;
    const rows = await session.cql.query<{ column_name: string }>(statement, [keyspace, table]);
    return rows.map(({ column_name }) => column_name);
  } catch (error) {
    if (!(error instanceof CqlRefusal)) throw error;
    withoutMasks.add(session);
    return [];
  }
}

/** By column: up to which write time, in microseconds, its cells went with a `DROP`. */
export async function readDropTimes(
  { cql }: SampleSession,
  { keyspace, table }: TableName,
): Promise<Map<string, bigint>> {
  const rows = await cql.query<{ column_name: string; dropped_time: Date }>(
    `SELECT column_name, dropped_time FROM system_schema.dropped_columns ${OF_TABLE}`,
    [keyspace, table],
  );
  return new Map(
    rows.map((row) => [row.column_name, BigInt(row.dropped_time.getTime() || 0) * 1000n + 999n]),
  );
}

/** Whether a read leaves replicas that differ as they are. */
export async function skipsReadRepair(
  { cql }: SampleSession,
  { keyspace, table }: TableName,
): Promise<boolean> {
  const [row] = await cql.query(`SELECT * FROM system_schema.tables ${OF_TABLE}`, [
    keyspace,
    table,
  ]);
  return row?.read_repair === 'NONE';
}
