import type { Role, Securable, ServiceLevel } from '../model/roles.ts';
import { quoteName, quoteText } from '../quoting.ts';
import type { ClusterState } from '../state.ts';

type Row = { keyspace_name: null; type: string; name: string; create_statement: string };

/** What ends `DESCRIBE SCHEMA WITH INTERNALS` from 2025.1. */
export function describeRoles(state: ClusterState, withPasswords = false): Row[] {
  const { byName, defaultSuperuser, serviceLevels } = state.roles;
  const { credentials, authorizer } = state.settings;
  const ofRoles = (type: string, rowsOf: (role: Role, name: string) => [string, string][]): Row[] =>
    sorted(
      type,
      [...byName.values()].flatMap((role) => rowsOf(role, quoteName(role.name))),
    );
  const hashOf = ({ hash }: Role): string =>
    withPasswords && credentials && hash ? `HASHED PASSWORD = ${quoteText(hash)} AND ` : '';

  const hasDriverLevel = state.release.has('2026.1');
  const driver = serviceLevels.get('driver');
  const ofDriver = driver
    ? ['CREATE SERVICE LEVEL IF NOT EXISTS', 'ALTER SERVICE LEVEL'].map(
        (verb) => `${verb} driver${optionsOf(driver)};`,
      )
    : ['DROP SERVICE LEVEL IF EXISTS driver;'];
  return [
    ...ofRoles('role', (role, name) => [
      [
        role.name,
        `CREATE ROLE ${role === defaultSuperuser ? 'IF NOT EXISTS ' : ''}${name} WITH ${hashOf(role)}LOGIN = ${role.login} AND SUPERUSER = ${role.superuser};`,
      ],
    ]),
    ...ofRoles('grant_role', ({ memberOf }, name) =>
      Array.from(memberOf, (held) => [held.name, `GRANT ${quoteName(held.name)} TO ${name};`]),
    ),
    ...ofRoles('grant_permission', (role, name) =>
      (credentials && authorizer ? role.grants : []).map(({ permission, on }) => [
        role.name,
        `GRANT ${permission} ON ${resourceText(on)} TO ${name};`,
      ]),
    ),
    ...(hasDriverLevel ? ofDriver.map((text) => row('service_level', 'driver', text)) : []),
    ...sorted(
      'service_level',
      [...serviceLevels]
        .filter(([name]) => !hasDriverLevel || name !== 'driver')
        .map(([name, level]) => [
          name,
          `CREATE SERVICE LEVEL ${quoteName(name)}${optionsOf(level)};`,
        ]),
    ),
    ...ofRoles('service_level_attachment', ({ serviceLevel: level }, name) =>
      level ? [[level, `ATTACH SERVICE LEVEL ${quoteName(level)} TO ${name};`]] : [],
    ),
  ];
}

function row(type: string, name: string, statement: string): Row {
  return { keyspace_name: null, type, name, create_statement: statement };
}

function sorted(type: string, rows: [name: string, statement: string][]): Row[] {
  return rows
    .sort((a, b) => (a.join('\0') < b.join('\0') ? -1 : 1))
    .map(([name, statement]) => row(type, name, statement));
}

function optionsOf({ timeoutMs, workload, shares }: ServiceLevel): string {
  const options = [
    timeoutMs !== undefined && `TIMEOUT = ${timeoutMs}ms`,
    workload !== undefined && `WORKLOAD_TYPE = '${workload}'`,
    shares !== undefined && `SHARES = ${shares}`,
  ].filter(Boolean);
  return options.length > 0 ? ` WITH ${options.join(' AND ')}` : '';
}

function resourceText({ root, path }: Securable): string {
  const [first, name] = path.map(quoteName);
  if (first === undefined) return `ALL ${root === 'data' ? 'KEYSPACES' : root.toUpperCase()}`;
  if (root === 'roles') return `ROLE ${first}`;
  if (root === 'data') return name === undefined ? `KEYSPACE ${first}` : `${first}.${name}`;
  return name === undefined
    ? `ALL FUNCTIONS IN KEYSPACE ${first}`
    : `FUNCTION ${first}.${name}(${path.slice(2).join(', ')})`;
}
