import { withPlainKeys } from '../../../openapi/manager-api/wire-values.ts';
import { requireRole, type Caller } from './access-control.ts';

/** Whoever restores roles can make a superuser from a bucket of their own; whoever saves passwords can read them there. */
const ADMIN_PROPERTIES = { restore_roles: '--restore-roles', save_passwords: '--save-passwords' };

/** Before a task with these properties is added, updated, tried or started. */
export function guardTask(
  caller: Caller,
  properties: Record<string, unknown>,
  action: 'define' | 'start',
): void {
  // As the task's own parser reads them.
  const given = withPlainKeys(properties) as Record<string, unknown>;
  for (const [key, flag] of Object.entries(ADMIN_PROPERTIES)) {
    // To start a backup only sends the passwords where an admin has chosen.
    if (given[key] && (action === 'define' || key === 'restore_roles'))
      requireRole(caller, 'admin', `a task with ${flag}`);
  }
}
