import { z } from 'zod';
import { invalid } from '../errors.ts';
import { gzipText, parseGzippedJson } from './gzip-json.ts';

const name = z.string().min(1);
const names = z.array(name);

/** Such as `map<text, "Address">`. Like a permission, it goes into a statement without quotes. */
const cqlType = z.string().regex(/^(?:[\w<>, ]|"[^"]*")+$/);

const resource = z.union([
  z.object({ kind: z.enum(['all keyspaces', 'all functions', 'all roles', 'all mbeans']) }),
  z.object({ kind: z.enum(['keyspace', 'tables in', 'functions in']), keyspace: name }),
  z.object({ kind: z.literal('table'), keyspace: name, name }),
  z.object({ kind: z.literal('function'), keyspace: name, name, arguments: z.array(cqlType) }),
  z.object({ kind: z.enum(['role', 'mbean']), name }),
]);
export type Resource = z.output<typeof resource>;

export const grantShape = z.object({ permission: z.string().regex(/^[A-Z_]+$/), resource });
export type Grant = z.output<typeof grantShape>;

const role = z.object({
  name,
  login: z.boolean(),
  superuser: z.boolean(),
  /** A secret: on Alternator it is the role's key. */
  hash: name.optional(),
  member_of: names,
  grants: z.array(grantShape),
  service_level: name.optional(),
  /** Where it may log in, and from where. Absent is anywhere. */
  datacenters: names.min(1).optional(),
  cidr_groups: names.min(1).optional(),
  /** Of the client certificates that log in as this role. */
  identities: names.optional(),
});
export type Role = z.output<typeof role>;

const serviceLevel = z.object({
  name,
  timeout_ms: z.int().min(0).optional(),
  workload_type: z.enum(['batch', 'interactive']).optional(),
  shares: z.int().optional(),
});
export type ServiceLevel = z.output<typeof serviceLevel>;

const cidrGroup = z.object({ name, ranges: z.array(z.object({ address: name, bits: z.int() })) });
export type CidrGroup = z.output<typeof cidrGroup>;

const roleSet = z.object({
  roles: z.array(role),
  service_levels: z.array(serviceLevel),
  cidr_groups: z.array(cidrGroup),
});
export type RoleSet = z.output<typeof roleSet>;

const rolesFile = roleSet.extend({ format: z.literal(1) });

export function encodeRoles(roles: RoleSet): Promise<Buffer> {
  return gzipText(JSON.stringify(rolesFile.parse({ ...roles, format: 1 })));
}

export function decodeRoles(bytes: Uint8Array): Promise<RoleSet> {
  // A parser's own message may quote the text, and with it a hash.
  return parseGzippedJson(bytes, rolesFile).catch(() => {
    throw invalid('it is damaged, or of a later release');
  });
}
