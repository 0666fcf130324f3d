import { invalid } from '../../common/errors.ts';
import type { Flag } from './flag.ts';
import { splitList } from './values.ts';

/** Each label's new value, or `undefined` to remove it. */
export type LabelChanges = ReadonlyMap<string, string | undefined>;

export const labelFlag: Flag<LabelChanges> = {
  help: 'labels to set as key=value, or to remove as key-',
  placeholder: 'list',
  parse(text) {
    const changes = new Map<string, string | undefined>();
    for (const item of splitList(text)) {
      const [, key, value] = /^([^=]+)(?:=([^=]*)|-)$/.exec(item) ?? [];
      if (key === undefined) throw invalid('each label must be key=value, or key- to remove it');
      if (changes.has(key) && (changes.get(key) === undefined) !== (value === undefined)) {
        throw invalid(`label ${key} is both set and removed`);
      }
      changes.set(key, value);
    }
    return changes;
  },
};

/** Nothing, if no label is left. */
export function changeLabels(
  labels: Readonly<Record<string, string>> | null | undefined,
  changes: LabelChanges = new Map(),
): Record<string, string> | undefined {
  const changed = new Map(Object.entries(labels ?? {}));
  for (const [key, value] of changes) {
    if (value === undefined) changed.delete(key);
    else changed.set(key, value);
  }
  return changed.size > 0 ? Object.fromEntries(changed) : undefined;
}
