import { describe, expect, test } from 'vitest';
import { ALTERATIONS } from './alterations.ts';
import { NATIVE_NAMES } from './cql-types.ts';
import { planOf } from './plan.ts';
import { describeStep, MENDING, RESTORES, UPKEEP } from './steps.ts';

const plansOn = (release: string) => Array.from({ length: 100 }, (_, n) => planOf(n + 1, release));
const textOf = (release: string) =>
  plansOn(release)
    .flatMap(({ steps }) => steps.map(describeStep))
    .join('\n');

describe.each(['5.0', '4.1'])('the plans of 100 seeds for Cassandra %s', (release) => {
  const plans = plansOn(release);

  test('depend on the seed alone', () => {
    expect(planOf(7, release)).toEqual(plans[6]);
    expect(new Set(plans.map(({ steps }) => JSON.stringify(steps.slice(1)))).size).toBe(100);
  });

  test('have 30 steps over three tables, and restore each backup after it was taken', () => {
    for (const { steps } of plans) {
      expect(steps.length).toBeGreaterThanOrEqual(30);
      expect(describeStep(steps[0]!).match(/CREATE TABLE/g)).toHaveLength(3);
      const numbered = steps.filter((step) => 'backup' in step);
      expect(numbered.length).toBeGreaterThanOrEqual(4);
      for (const { backup } of numbered) {
        const kinds = numbered.filter((step) => step.backup === backup).map(({ kind }) => kind);
        expect(kinds).toEqual(['back up', 'restore']);
      }
    }
  });

  test('have every kind of step, and every way to restore', () => {
    const steps = plans.flatMap((plan) => plan.steps);
    expect(new Set(steps.map((step) => ('way' in step ? step.way : step.kind)))).toEqual(
      new Set([
        'create the schema',
        'write',
        'delete',
        'back up',
        'write while a node is down',
        'write to fewer replicas',
        ...Object.keys(ALTERATIONS),
        ...UPKEEP.filter((kind) => kind !== 'scrub' || release === '4.1'),
        ...MENDING,
        ...RESTORES,
      ]),
    );
  });

  test('restore in every way with both strategies', () => {
    const restores = plans.flatMap(({ steps }) => steps.filter((step) => 'way' in step));
    const kinds = new Set(restores.map(({ way, strategy }) => `${way} ${strategy}`));
    expect(kinds.size).toBe(2 * RESTORES.length);
  });

  test('have every type, and every kind of table and deletion', () => {
    const text = textOf(release);
    const wanted = [
      ...NATIVE_NAMES.map((name) => `" ${name}\\b`),
      '" list<',
      '" set<',
      '" map<',
      '" tuple<',
      'frozen<map<',
      '"inner" frozen<"',
      '" counter',
      ' STATIC',
      'COMPACT STORAGE',
      'default_time_to_live',
      'USING TTL',
      'USING TIMESTAMP',
      'DELETE FROM .* [<>]=? ',
      'DELETE "[^"]+" FROM',
      'DELETE "[^"]+"\\[',
      'DELETE "[^"]+"\\."',
    ];
    expect(wanted.filter((pattern) => !new RegExp(pattern).test(text))).toEqual([]);
  });
});

test.each(['vector<', "USING 'sai'", 'MASKED WITH', 'UnifiedCompaction'])(
  'only plans for 5.0 have %s',
  (feature) => {
    expect([textOf('5.0').includes(feature), textOf('4.1').includes(feature)]).toEqual([
      true,
      false,
    ]);
  },
);
