import { z } from 'zod';

/** What a table of the database's own is for. */
export const tablePurpose = z.enum([
  /** One node's state, and its copy of the schema. */
  'node',
  /** Roles, permissions and service levels. */
  'access',
  /** The streams of change data capture. */
  'cdc',
  /** How far each node has built each view. */
  'view_builds',
  /** The database's record of its own snapshots. */
  'snapshots',
  'encryption_keys',
  'other',
]);
export type TablePurpose = z.infer<typeof tablePurpose>;

/** A table that the database keeps beside a user's: its change log, or its transactions' state. */
export const companionKind = z.enum(['cdc', 'paxos']);
export type CompanionKind = z.infer<typeof companionKind>;

/** The names that this release takes for itself. Every other table is a user's. */
export const ownTableNames = z.object({
  /** Keyspaces that hold nothing of a user's. */
  keyspaces: z.record(z.string(), tablePurpose),
  /** By `keyspace.table`. These come before their keyspace. */
  tables: z.record(z.string(), tablePurpose),
  /** By what is appended to the name of the user's table. */
  companions: z.record(z.string(), companionKind),
  /** Whether `alternator_X.X` is the storage of the Alternator table X. */
  alternator: z.boolean(),
});
export type OwnTableNames = z.infer<typeof ownTableNames>;
