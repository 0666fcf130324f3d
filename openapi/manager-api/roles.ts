import { z } from 'zod';

const list = z.array(z.string());

/** What `--restore-roles` would do, or has done. It never holds a hash. */
export const rolesReport = z
  .object({
    created: list.describe('The roles that the cluster lacked.'),
    superusers: list.describe('Those of them that are superusers, directly or through a role.'),
    without_password: list.describe('Those of them that need a password, and get none.'),
    service_levels: list.describe('The service levels that the cluster lacked.'),
    differences: list.describe(
      'Statements, never run, that would make what exists already as it is in the backup.',
    ),
    left_out: list.describe('Statements for the new roles that this cluster cannot take.'),
  })
  .meta({ id: 'RolesReport' });
export type RolesReport = z.output<typeof rolesReport>;
