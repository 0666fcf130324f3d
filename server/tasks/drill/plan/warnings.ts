import { NO_ROLES } from '../../restore/plan/pair-tables.ts';
import type { RestorePlan } from '../../restore/plan/restore-plan.ts';
import type { Choice } from './choose-tables.ts';

export function warningsOf({ notices }: Choice, { warnings, omissions }: RestorePlan): string[] {
  return [...new Set([...notices, ...warnings, ...omissions])].filter((text) => text !== NO_ROLES);
}
