import { isSuperuser } from '../model/roles.ts';
import { describeKeyspace, describeSchema } from '../schema/describe.ts';
import type { Field } from '../table-shape.ts';
import { Cursor } from './cursor.ts';
import { unauthorized } from './errors.ts';
import { keyspaceStatements } from './keyspace-statements.ts';
import { roleStatements, updateHash } from './role-statements.ts';
import { select } from './select.ts';
import { serviceLevelStatements } from './service-level-statements.ts';
import {
  fieldsOf,
  keyspaceNamed,
  type Parser,
  type Parsing,
  type Row,
  type Session,
  type Statement,
} from './statement.ts';
import { tableStatements } from './table-statements.ts';
import { typeStatements } from './type-statements.ts';
import { viewStatements } from './view-statements.ts';
import { writeStatements } from './write-statements.ts';

const PARSERS: Record<string, Parser> = {
  select,
  // Before those of which one would take its first word.
  'update system_auth . roles': updateHash,
  ...writeStatements,
  ...keyspaceStatements,
  ...tableStatements,
  ...viewStatements,
  ...typeStatements,
  ...roleStatements,
  ...serviceLevelStatements,
  describe,
  desc: describe,
};

const QUORUM = 4;

export type ParsedStatement = Statement & { variables: Field[] };

/** A request holds one statement. */
export function parseStatement(session: Session, text: string): ParsedStatement {
  const cursor = new Cursor(text);
  const statement = nextStatement(cursor, session);
  if (cursor.peek) throw cursor.unexpected();
  return statement;
}

/** Runs statements one after another, and returns the rows of the last. */
export function runScript(session: Session, script: string): Row[] {
  const cursor = new Cursor(script);
  let rows: Row[] = [];
  while (cursor.peek) {
    const result = nextStatement(cursor, session).run({ values: [], consistency: QUORUM });
    rows = result.kind === 'rows' ? result.rows : [];
  }
  return rows;
}

function nextStatement(cursor: Cursor, session: Session): ParsedStatement {
  const [, parse] = Object.entries(PARSERS).find(([words]) => cursor.accept(words)) ?? [];
  if (!parse) throw cursor.unexpected();
  const variables: Field[] = [];
  const statement = parse({ cursor, session, variables });
  if (cursor.peek) cursor.expect(';');
  return { ...statement, variables };
}

function describe({ cursor, session }: Parsing): Statement {
  const { state, role } = session;
  const keyspace = cursor.accept('keyspace') ? cursor.name() : undefined;
  if (keyspace === undefined) cursor.expect('schema');
  const internals = cursor.accept('with internals');
  const passwords = internals && state.release.has('2025.1') && cursor.accept('and passwords');
  return {
    run() {
      if (passwords && !session.byOperator && !(role && isSuperuser(role))) {
        throw unauthorized(
          'DESCRIBE SCHEMA WITH INTERNALS AND PASSWORDS can only be issued by a superuser',
        );
      }
      const rows =
        keyspace === undefined
          ? describeSchema(state, { internals, passwords })
          : describeKeyspace(keyspaceNamed(session, keyspace), state.release, { internals });
      const columns = fieldsOf('keyspace_name text, type text, name text, create_statement text');
      return { kind: 'rows', columns, rows, onePage: true };
    },
  };
}
