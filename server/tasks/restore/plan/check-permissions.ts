import { invalid } from '../../../../common/errors.ts';
import {
  formatTable,
  quoteIdentifier,
  quoteString,
  quoteTable,
  type TableName,
} from '../../../../common/tables/table-name.ts';
import { firstFew } from '../../../../common/text/summarize.ts';
import { CqlRefusal, type CqlSession } from '../../../cluster/cql-session.ts';
import type { SchemaObject } from '../../../schema/schema.ts';
import type { Planning } from './restore-plan.ts';

interface Need {
  permission: 'CREATE' | 'ALTER' | 'SELECT' | 'MODIFY';
  /** As `GRANT` writes it. */
  on: string;
  /** As `LIST PERMISSIONS` writes them: holding it on any of these is enough. */
  resources: string[];
}

/** `tables` exist and are changed for the load. A role has every right on what it creates. */
export async function checkPermissions(
  { cluster }: Planning,
  created: readonly SchemaObject[],
  tables: readonly TableName[],
  onTables: readonly Need['permission'][] = ['ALTER', 'SELECT'],
): Promise<void> {
  const role = cluster.settings.secrets.cql?.username;
  const granted = role === undefined ? undefined : await readGrants(await cluster.cql(), role);
  if (role === undefined || !granted) return;

  const newKeyspaces = new Set(
    created.filter(({ kind }) => kind === 'keyspace').map(({ name }) => name),
  );
  const needs = [
    ...created.flatMap(({ kind, keyspace }): Need[] => {
      if (kind === 'keyspace')
        return [{ permission: 'CREATE', on: 'ALL KEYSPACES', resources: [] }];
      if (newKeyspaces.has(keyspace) || (kind !== 'table' && kind !== 'type')) return [];
      return [
        {
          permission: 'CREATE',
          on: `KEYSPACE ${quoteIdentifier(keyspace)}`,
          resources: [`<keyspace ${keyspace}>`],
        },
      ];
    }),
    ...tables.flatMap((table) =>
      onTables.map((permission) => ({
        permission,
        on: `TABLE ${quoteTable(table)}`,
        resources: [
          `<keyspace ${table.keyspace}>`,
          `<all tables in ${table.keyspace}>`,
          `<table ${formatTable(table)}>`,
        ],
      })),
    ),
  ];
  const grants = needs
    .filter(({ permission, resources }) =>
      ['<all keyspaces>', ...resources].every(
        (resource) => !granted.has(`${permission} ${resource}`),
      ),
    )
    .map(({ permission, on }) => `GRANT ${permission} ON ${on} TO ${quoteString(role)}`);
  if (grants.length > 0) {
    throw invalid(`the CQL role ${role} lacks permissions; run: ${firstFew(grants)}`);
  }
}

/** Undefined if the role may do anything. */
async function readGrants(session: CqlSession, role: string): Promise<Set<string> | undefined> {
  try {
    const roles = await session.query<{ super: boolean }>(`LIST ROLES OF ${quoteString(role)}`);
    if (roles.some((row) => row.super)) return undefined;
    const rows = await session.query<{ permission: string; resource: string }>(
      `LIST ALL PERMISSIONS OF ${quoteString(role)}`,
    );
    return new Set(
      rows.map(({ permission, resource }) => `${permission} ${resource.replaceAll('"', '')}`),
    );
  } catch (error) {
    // A node without logins or without an authorizer refuses the question, in one of several ways.
    if (error instanceof CqlRefusal || /AllowAllAuthorizer/.test(String(error))) return undefined;
    throw error;
  }
}
