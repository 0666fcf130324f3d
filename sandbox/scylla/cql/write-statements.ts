import { rowOf } from '../disk/rows.ts';
import { derivedFrom, isView, keyValueColumns, type Column, type Table } from '../model/schema.ts';
import { addPaxosTable } from '../schema/catalog.ts';
import { snapshotBeforeLoss } from '../storage/snapshots.ts';
import { fullName } from '../table-shape.ts';
import { columnNamed } from './column-definitions.ts';
import { readRows, writeRow } from './coordinator.ts';
import { CqlError, invalid, notSimulated } from './errors.ts';
import {
  authorize,
  fieldsOf,
  qualifiedName,
  resourceOf,
  tableNamed,
  VOID,
  type Execution,
  type Parser,
  type Parsing,
  type Statement,
} from './statement.ts';
import { readChoices, readTerm, type Term } from './terms.ts';
import type { Value } from './values.ts';

interface Target {
  table: Table;
  key: Column;
  value: Column;
}

interface Mutation {
  keys: (execution: Execution) => Value[];
  value: Term;
  timestamp: Term | undefined;
  /** For a lightweight transaction: whether the row must exist. */
  ifExists: boolean | undefined;
}

const TRUNCATE_ERROR = 0x1003;
const QUORUM = 4;

const modifications: Record<string, Parser> = {
  'insert into'(parsing) {
    const { cursor } = parsing;
    const target = readTarget(parsing);
    const columns = cursor.enclosed('()', () => columnNamed(target.table.columns, cursor.name()));
    cursor.expect('values');
    const terms = new Map<Column, Term>();
    cursor.enclosed('()', () => {
      const column = columns[terms.size];
      if (!column) throw invalid('Unmatched column names/values');
      terms.set(column, readTerm(parsing, column));
    });
    if (terms.size < columns.length) throw invalid('Unmatched column names/values');
    const [key, value] = [terms.get(target.key), terms.get(target.value)];
    if (!key) throw invalid(`Missing mandatory PRIMARY KEY part ${target.key.name}`);
    if (!value || terms.size > 2) throw onlyValue(target);
    const ifExists = cursor.accept('if not exists') ? false : undefined;
    const keys = (execution: Execution): Value[] => [key(execution)];
    return mutate(parsing, target, { keys, value, ifExists, timestamp: readTimestamp(parsing) });
  },

  update(parsing) {
    const { cursor } = parsing;
    const [target, timestamp] = [readTarget(parsing), readTimestamp(parsing)];
    cursor.expect('set');
    if (columnNamed(target.table.columns, cursor.name()) !== target.value) throw onlyValue(target);
    cursor.expect('=');
    const value = readTerm(parsing, target.value);
    return mutate(parsing, target, { value, timestamp, ...readWhere(parsing, target) });
  },

  'delete from'(parsing) {
    const [target, timestamp] = [readTarget(parsing), readTimestamp(parsing)];
    return mutate(parsing, target, { value: () => null, timestamp, ...readWhere(parsing, target) });
  },
};

export const writeStatements: Record<string, Parser> = {
  ...modifications,

  begin(parsing) {
    const { cursor } = parsing;
    cursor.accept('unlogged');
    cursor.expect('batch');
    const statements: Statement[] = [];
    while (!cursor.accept('apply batch')) {
      const [, parse] = Object.entries(modifications).find(([words]) => cursor.accept(words)) ?? [];
      if (!parse) throw cursor.unexpected();
      statements.push(parse(parsing));
      cursor.accept(';');
    }
    return {
      table: statements[0]?.table,
      run(execution) {
        for (const statement of statements) statement.run(execution);
        return VOID;
      },
    };
  },

  truncate(parsing) {
    const { cursor, session } = parsing;
    cursor.accept('table');
    const name = qualifiedName(parsing);
    return {
      run() {
        const [table, { nodes }] = [tableNamed(session, name), session.state];
        authorize(session, 'MODIFY', resourceOf(table));
        if (isView(table)) throw invalid('Cannot TRUNCATE materialized view directly');
        if (!session.byOperator && nodes.some(({ up }) => !up)) {
          throw new CqlError(TRUNCATE_ERROR, 'Cannot perform truncate, some hosts are down');
        }
        for (const each of [table, ...derivedFrom(table).filter(isView)]) {
          snapshotBeforeLoss(session.state, each, `${Date.now()}-${each.name}`);
          for (const store of nodes.map((node) => node.store(each))) {
            store.truncate();
            store.truncatedAt = Date.now();
          }
        }
        return VOID;
      },
    };
  },
};

function onlyValue({ table, value }: Target): CqlError {
  return notSimulated(`writes to ${fullName(table)} that set anything but ${value.name}`);
}

function readTarget(parsing: Parsing): Target {
  const table = tableNamed(parsing.session, qualifiedName(parsing));
  if (isView(table)) throw invalid('Cannot directly modify a materialized view');
  const columns = keyValueColumns(table);
  if (!columns) throw notSimulated(`rows in ${fullName(table)}, which is not a key-value table`);
  return { table, ...columns };
}

function readTimestamp(parsing: Parsing): Term | undefined {
  const { cursor } = parsing;
  if (!cursor.accept('using')) return undefined;
  const term = cursor.accept('timestamp')
    ? readTerm(parsing, { name: '[timestamp]', type: 'bigint' })
    : undefined;
  if (!term || cursor.sees('and')) throw notSimulated('USING with anything but TIMESTAMP');
  return term;
}

function readWhere(parsing: Parsing, { table, key }: Target): Pick<Mutation, 'keys' | 'ifExists'> {
  const { cursor } = parsing;
  cursor.expect('where');
  if (columnNamed(table.columns, cursor.name()) !== key) {
    throw invalid(`Missing mandatory PRIMARY KEY part ${key.name}`);
  }
  return { keys: readChoices(parsing, key), ifExists: cursor.accept('if exists') || undefined };
}

function mutate({ session }: Parsing, { table }: Target, mutation: Mutation): Statement {
  const { state } = session;
  return {
    table: { keyspace: table.keyspace.name, name: table.name },
    batchable: true,
    run(execution) {
      authorize(session, 'MODIFY', resourceOf(table));
      const keys = mutation.keys(execution) as string[];
      if (keys.some((key) => !key)) throw invalid('Key may not be empty');
      const isConditional = mutation.ifExists !== undefined;
      if (isConditional) addPaxosTable(state, table);
      const applies =
        !isConditional || readRows(session, table, keys, QUORUM).length > 0 === mutation.ifExists;
      const given = mutation.timestamp?.(execution) ?? execution.timestamp;
      for (const key of applies ? keys : []) {
        const value = mutation.value(execution) as string | null;
        const row = rowOf(key, value, Number(given ?? state.timestamp()));
        writeRow(session, table, row, execution.consistency);
      }
      if (!isConditional) return VOID;
      return {
        kind: 'rows',
        columns: fieldsOf('[applied] boolean'),
        rows: [{ '[applied]': applies }],
      };
    },
  };
}
