import { formatValue } from '../format/key-values.ts';
import { lines } from '../format/lines.ts';
import type { Change, Difference } from './plan.ts';

const MARKS = { create: '+', update: '~', delete: '-' } as const;

export function renderChange({ action, task, differences }: Change): string {
  return lines(`${MARKS[action]} ${task}`, action !== 'delete' && differences.map(differenceLine));
}

export function renderChangeCounts(changes: readonly Change[]): string {
  if (changes.length === 0) return 'No changes.\n';
  const total = (action: Change['action']): number =>
    changes.filter((change) => change.action === action).length;
  return `\n${total('create')} new, ${total('update')} changed, ${total('delete')} removed.\n`;
}

function differenceLine({ setting, from, to }: Difference): string {
  if (from === undefined) return `    + ${setting}: ${formatValue(to)}`;
  if (to === undefined) return `    - ${setting}: ${formatValue(from)}`;
  return `    ~ ${setting}: ${formatValue(from)} -> ${formatValue(to)}`;
}
