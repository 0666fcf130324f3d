import { crc32 } from 'node:zlib';
import { schemaKey } from '../../../../common/backup-format/bucket-layout.ts';
import type { BackupRecord } from '../../../../common/backup-format/manifest.ts';
import {
  encodeAlternatorSchema,
  encodeCqlSchema,
  type SchemaRow,
} from '../../../../common/backup-format/schema-file.ts';
import { failed } from '../../../../common/errors.ts';
import {
  formatTable,
  quoteIdentifier,
  type TableName,
} from '../../../../common/tables/table-name.ts';
import { summarize } from '../../../../common/text/summarize.ts';
import { readSchemaToSave } from '../plan/schema-to-save.ts';
import type { Target } from '../plan/target.ts';
import type { Run } from '../run-state.ts';
import { tablesWithoutStatement } from './unrestorable-tables.ts';

export interface SchemaFile {
  kind: 'cql' | 'alternator';
  bytes: Buffer;
  record: BackupRecord['schema_files'][number];
}

/** Read after the snapshot, so that the saved schema is never older than the data. */
export async function collectSchema(run: Run, target: Target, tag: string): Promise<SchemaFile[]> {
  if (run.properties.skipSchema) return [];
  run.progress.stage = 'AWAIT_SCHEMA';
  const { cql, alternator } = await readSchemaToSave(run.cluster, run.topology, run.signal);
  const outstanding = await run.needs.journal.outstanding(run.clusterId);
  const undoStatements = outstanding.flatMap((change) => change.undoStatements);
  if (undoStatements.length > 0) {
    run.notice(
      cql
        ? 'the cluster has outstanding schema changes; the saved schema ends with the statements that undo them'
        : `the saved schema has outstanding changes; after restoring it, run: ${undoStatements.join(' ')}`,
    );
  }

  const files: SchemaFile[] = [];
  const add = (kind: SchemaFile['kind'], bytes: Buffer): void => {
    const path = schemaKey({ clusterId: run.clusterId, taskId: run.taskId, tag }, kind);
    files.push({ kind, bytes, record: { size: bytes.length, crc32: crc32(bytes), path } });
  };
  if (cql) {
    refuseReplacedTables(target.schema.cql ?? [], cql, target.tables);
    const dropped = droppedSince(target.schema.cql ?? [], cql, target.tables);
    const rows = [...cql, ...dropped, ...undoStatements.map(undoRow)];
    const undefinedTables = tablesWithoutStatement(rows, target.tables).map(formatTable);
    if (undefinedTables.length > 0) {
      run.notice(
        `the saved schema has no statement that a restore can replay for ${summarize(undefinedTables)}; keep your own definition, and create them by CQL before restoring`,
      );
    }
    add('cql', await encodeCqlSchema(rows));
  }
  if (alternator) add('alternator', await encodeAlternatorSchema(alternator));
  return files;
}

/** The definitions of tables that were dropped after the snapshot, without which it could not be loaded. */
function droppedSince(before: SchemaRow[], after: SchemaRow[], tables: TableName[]): SchemaRow[] {
  const present = new Set(after.map(idOfRow));
  const taken = new Set(tables.map(({ keyspace, table }) => idOf(keyspace, 'table', table)));
  const gone = before.filter((row) => !present.has(idOfRow(row)));
  const lostTables = gone.filter((row) => taken.has(idOfRow(row)));
  return gone.filter(
    (row) =>
      lostTables.includes(row) ||
      (['keyspace', 'type'].includes(row.type) &&
        lostTables.some(({ keyspace }) => keyspace === row.keyspace)),
  );
}

const TABLE_ID = /\bWITH ID = [\da-f-]{36}/i;

/** The snapshot may hold either table of the name, and the other's definition could not load it. */
function refuseReplacedTables(before: SchemaRow[], after: SchemaRow[], tables: TableName[]): void {
  const [earlier, later] = [before, after].map(
    (rows) => new Map(rows.map((row) => [idOfRow(row), row.cql_stmt])),
  );
  const replaced = tables.find(({ keyspace, table }) => {
    const id = idOf(keyspace, 'table', table);
    const [old, current] = [earlier?.get(id), later?.get(id)];
    if (old === undefined || current === undefined) return false;
    const hasNewId = TABLE_ID.exec(old)?.[0] !== TABLE_ID.exec(current)?.[0];
    return hasNewId && old.replace(TABLE_ID, '') !== current.replace(TABLE_ID, '');
  });
  if (!replaced) return;
  throw failed(
    `${formatTable(replaced)} was dropped and created with another definition during the snapshot; the next run takes a new one`,
  );
}

function idOf(keyspace: string, type: string, name: string): string {
  return [quoted(keyspace), type, quoted(name)].join(' ');
}

function idOfRow({ keyspace, type, name }: SchemaRow): string {
  return idOf(keyspace, type, name);
}

function quoted(name: string): string {
  return name.startsWith('"') ? name : quoteIdentifier(name);
}

const NAME = String.raw`"(?:[^"]|"")+"|\w+`;
const QUALIFIED_NAME = new RegExp(String.raw`(${NAME})\.(${NAME})`);

// Both this product and ScyllaDB Manager replay any row that names a keyspace.
function undoRow(statement: string): SchemaRow {
  const [, keyspace = '', name = ''] = QUALIFIED_NAME.exec(statement) ?? [];
  return { keyspace, type: 'undo', name, cql_stmt: statement.replace(/;?\s*$/, ';') };
}
