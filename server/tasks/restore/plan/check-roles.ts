import {
  decodeRoles,
  type Resource,
  type RoleSet,
} from '../../../../common/backup-format/roles-file.ts';
import type { SchemaRow } from '../../../../common/backup-format/schema-file.ts';
import { invalid, kindOf, messageOf } from '../../../../common/errors.ts';
import { formatTable, type TableName } from '../../../../common/tables/table-name.ts';
import { firstFew, summarize } from '../../../../common/text/summarize.ts';
import { readSavedSchema } from '../../../catalogue/catalogue.ts';
import { readBestCopy } from '../../../catalogue/side-files.ts';
import type { StoredBackup } from '../../../catalogue/stored-backup.ts';
import type { Topology } from '../../../cluster/topology.ts';
import { parseDescribedRoles } from '../../../roles/described-roles.ts';
import { readDestination, type Destination } from '../../../roles/destination.ts';
import { GrantScope, ownerOf } from '../../../roles/grant-scope.ts';
import { planRoles, type RolesPlan } from '../../../roles/plan-roles.ts';
import { describeSchema } from '../../../schema/live/definitions.ts';
import { readTables } from '../../../schema/live/table-inventory.ts';
import { Schema, type SchemaObject } from '../../../schema/schema.ts';
import { checkPatterns } from './pair-tables.ts';
import type { PlanRequest } from './restore-plan.ts';

export interface RolesSituation {
  topology: Topology;
  backup: StoredBackup;
  /** Given before the restore's first change: what it creates before it comes to the roles. */
  coming?: { objects: readonly SchemaObject[]; tables: readonly TableName[] };
  begun?: ReadonlySet<string>;
}

/** Plans `--restore-roles` against the cluster as it is now, and refuses what cannot be done. */
export async function checkRoles(
  request: PlanRequest,
  { topology, backup, coming, begun = new Set() }: RolesSituation,
): Promise<RolesPlan & Pick<Destination, 'hashes'>> {
  const { cluster, options, signal } = request;
  const { ownTables } = topology;
  const warnings: string[] = [];
  const warn = (text: string): void => void warnings.push(text);
  const { cql: savedRows } = await readSavedSchema(backup, signal).catch((error: unknown) => {
    if (!options.allow_partial || kindOf(error) !== 'failed') throw error;
    return { cql: undefined };
  });
  const saved = await readSavedRoles(request, backup, savedRows, warn);

  const schema = savedRows && schemaOf(savedRows);
  const known = [...(schema?.objects ?? []).map(nameOf), ...backup.tables];
  if (!options.restore_schema && !options.restore_tables) {
    checkPatterns({ options, backup, ownTables, warn }, known);
    options.renaming.requireKnown(known.filter(options.selection.has), []);
  }
  const tables = [
    ...(schema?.objects ?? []).filter(({ kind }) => kind === 'table').map(nameOf),
    ...backup.tables,
  ].filter((table) => !ownTables.purposeOf(table));

  const described = await describeSchema(cluster, signal);
  const destination = await readDestination(cluster, described);
  const present = (await readTables(cluster, topology, signal, 'skipped')).tables;
  const plan = planRoles(saved, {
    destination,
    begun,
    scope: new GrantScope(options, { tables, schema }),
    isWhole: options.keyspace.length + Object.keys(options.rename).length === 0,
    datacenters: topology.dcs,
    dcMapping: options.dcMapping,
    existed: existenceIn(schema ?? new Schema([]), backup.tables, []),
    exists: existenceIn(
      new Schema([...schemaOf(described).objects, ...(coming?.objects ?? [])]),
      present,
      coming?.tables ?? [],
    ),
  });
  if (plan.lostLimits.length > 0 && !options.allow_partial) {
    throw invalid(
      `--restore-roles: ${firstFew(plan.lostLimits)}; or go on with --allow-partial, and a role that loses a limit on its logins cannot log in`,
    );
  }
  // A later restore would not add these grants, since the roles exist by then.
  const createsSchema = options.restore_schema && schema !== undefined;
  if (coming && !createsSchema && plan.absent.length > 0 && !options.allow_partial) {
    throw invalid(
      `--restore-roles: roles have permissions on ${summarize(plan.absent)}, which the cluster lacks; restore the schema first, or leave them out with --keyspace`,
    );
  }
  const partial = plan.lostLimits.map((loss) => `partial restore: ${loss}`);
  const { hashes } = destination;
  return { ...plan, hashes, warnings: [...warnings, ...partial, ...plan.warnings] };
}

/** From the backup's file of roles, or else from its schema, which is all that ScyllaDB Manager saves. */
async function readSavedRoles(
  { options, signal }: PlanRequest,
  backup: StoredBackup,
  schema: SchemaRow[] | undefined,
  warn: (text: string) => void,
): Promise<RoleSet> {
  const copy = await readBestCopy(backup, 'roles', signal);
  const own = Buffer.isBuffer(copy) ? await decodeRoles(copy).catch(messageOf) : copy;
  if (typeof own === 'object') return own;

  const described = parseDescribedRoles(schema);
  const problem = own && `the roles of backup ${backup.tag} cannot be read: ${own}`;
  if (!described) {
    throw invalid(
      `${problem ?? `backup ${backup.tag} holds no roles`}; choose another backup, or leave out --restore-roles`,
    );
  }
  if (problem && !options.allow_partial) {
    throw invalid(
      `${problem}; choose another backup, or take them from its schema, without passwords, with --allow-partial`,
    );
  }
  if (problem) warn(`partial restore: ${problem}; they come from its schema`);
  if (described.unreadable.length > 0)
    warn(
      `statements of the saved schema cannot be read, and are left out: ${summarize(described.unreadable)}`,
    );
  return described;
}

function schemaOf(rows: readonly SchemaRow[]): Schema {
  return Schema.parse(rows.map(({ cql_stmt }) => cql_stmt));
}

function nameOf({ keyspace, name }: SchemaObject): TableName {
  return { keyspace, table: name };
}

function existenceIn(
  schema: Schema,
  present: readonly TableName[],
  coming: readonly TableName[],
): (resource: Resource) => boolean {
  const [tables, created] = [new Set(present.map(formatTable)), new Set(coming.map(formatTable))];
  const keyspaces = new Set([...present, ...coming].map(({ keyspace }) => keyspace));
  return (resource) => {
    // Virtual keyspaces are listed nowhere, so the database has the last word on its own.
    if (!('keyspace' in resource) || resource.keyspace.startsWith('system_')) return true;
    const { keyspace } = resource;
    if (!('name' in resource))
      return keyspaces.has(keyspace) || !!schema.find('keyspace', keyspace);
    const { name } = resource;
    if (resource.kind === 'function')
      return !!(
        schema.find('function', keyspace, name) ?? schema.find('aggregate', keyspace, name)
      );
    const table = { keyspace, table: name };
    return (
      tables.has(formatTable(table)) ||
      created.has(formatTable(ownerOf(table))) ||
      !!schema.find('view', keyspace, name)
    );
  };
}
