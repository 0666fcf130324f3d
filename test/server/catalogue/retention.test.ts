import fc from 'fast-check';
import { expect, test } from 'vitest';
import { snapshotTagAt, snapshotTagTime } from '../../../common/backup-format/snapshot-tag.ts';
import { DAY } from '../../../common/time/duration.ts';
import { policiesOf, staleBackups, type Policy } from '../../../server/catalogue/retention.ts';

const now = Date.parse('2026-03-02T12:00:00Z');
const circumstances = { now, spared: new Set<string>(), exists: () => true };
const STATES = {
  c: 'complete',
  p: 'complete',
  q: 'complete',
  d: 'damaged',
  u: 'unfinished',
  '?': 'unknown',
} as const;

/** One letter for each day's backup, from half a day ago backwards. `p` is complete but for a node that was down, and `q` but for most. */
function backupsOf(letters: string) {
  return Array.from(letters, (letter, age) => ({
    taskId: 'task',
    tag: snapshotTagAt(now - (age + 0.5) * DAY),
    state: STATES[letter as keyof typeof STATES],
    takenAt: now - (age + 0.5) * DAY,
    storages: ['s3:backups'],
    tables: [],
    record: {
      down_nodes: 'pq'.includes(letter) ? [{}] : [],
      without_quorum: letter === 'q' ? ['shop'] : undefined,
    } as any,
  }));
}

/** The letters, with a dash for each backup that goes. */
function afterPurge(letters: string, policy: Partial<Policy>) {
  const backups = backupsOf(letters);
  const policies = new Map([['task', { count: 0, days: 0, isLive: true, ...policy }]]);
  const stale = staleBackups(backups, policies, circumstances);
  return backups
    .map((backup, position) => (stale.includes(backup) ? '-' : letters[position]))
    .join('');
}

test.each([
  ['ccccc', { count: 3 }, 'ccc--'],
  ['ccccc', { days: 2 }, 'cc---'],
  ['ccccc', { count: 3, days: 2 }, 'cc---'],
  ['ccccc', { count: 1, days: 4 }, 'c----'],
  ['ccucc', {}, 'cc-cc'],
  ['uuuccc', { count: 3 }, '---ccc'],
  ['dcdcd', { count: 2 }, 'dcdc-'],
  ['??cc?', { count: 1, days: 1 }, '??c-?'],
  ['ddcc', { days: 1 }, 'd-c-'],
  ['udd', { days: 1 }, '-d-'],
  ['pppcc', { count: 2 }, 'pp-c-'],
  ['qqqccc', { count: 2 }, 'qq-cc-'],
  ['upc', { days: 1, isLive: false }, '-p-'],
  ['udd', { days: 1, isLive: false }, '-d-'],
])('%s under %o leaves %s', (letters, policy, expected) => {
  expect(afterPurge(letters, policy)).toBe(expected);
});

test.each([
  [{}, false, { count: 3, days: 0 }],
  [{ retention: null, Retention_Days: 5 }, false, { count: 0, days: 5 }],
  [{ retention: 0 }, true, { count: 0, days: 0 }],
  [{ retention: 7 }, true, { count: 0, days: 30 }],
  [{ retention: 7, retention_days: 90 }, true, { count: 0, days: 90 }],
  [{ retention_days: 5 }, true, { count: 0, days: 5 }],
  [{ retention: 'many' }, false, undefined],
])('a task with %o, deleted: %s, has the policy %o', (properties, deleted, expected) => {
  const policy = policiesOf([{ id: 'task', deleted, properties }]).get('task');
  expect(policy).toEqual(expected && { ...expected, isLive: !deleted });
});

test('a live task keeps its newest good backups, and purging twice is purging once', () => {
  const letters = fc.string({ unit: fc.constantFrom(...Object.keys(STATES)), maxLength: 12 });
  fc.assert(
    fc.property(letters, fc.nat(4), fc.nat(8), (text, count, days) => {
      const backups = backupsOf(text);
      const policies = new Map([['task', { count, days, isLive: true }]]);
      const staleOf = (some: typeof backups) => staleBackups(some, policies, circumstances);
      const stale = staleOf(backups);
      const complete = backups.filter(({ state }) => state === 'complete');
      const promised = complete
        .slice(0, count || undefined)
        .filter(({ tag }) => days === 0 || now - snapshotTagTime(tag) < days * DAY);

      for (const backup of [...promised, complete[0], backups[text.indexOf('c')]])
        expect(stale).not.toContain(backup);
      expect(staleOf(backups.filter((backup) => !stale.includes(backup)))).toEqual([]);
      expect(staleBackups(backups, new Map(), circumstances)).toEqual([]);
    }),
    { seed: 1, numRuns: 500 },
  );
});
