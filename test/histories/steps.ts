import type { AlterationName } from './alterations.ts';

export const NODES = 3;

/** What one node does to one table's files. */
export const UPKEEP = [
  'flush',
  'compact',
  'cleanup',
  'upgradesstables',
  'scrub',
  'garbagecollect',
  'import',
] as const;
/** How replicas come by what they lack. */
export const MENDING = ['repair task', 'full repair', 'incremental repair', 'rebuild'] as const;
export const RESTORES = [
  'into a dropped keyspace',
  'into a dropped table',
  'after a truncation',
  '1-1',
  'as another keyspace',
  'as another table',
] as const;

export interface NodeStep {
  kind: (typeof UPKEEP)[number] | (typeof MENDING)[number];
  node: number;
  table: string;
}

export interface RestoreStep {
  kind: 'restore';
  way: (typeof RESTORES)[number];
  /** Counts from 1. */
  backup: number;
  /** Empty where the whole keyspace is restored. */
  tables: string[];
  /** The name of the other keyspace or table. */
  as?: string;
  /** The schema and the rows are restored by a task each. */
  inTwoTasks: boolean;
  /** 0 leaves it to the product, which loads such small SSTables one by one. */
  batchSize: number;
  /** A 1-1 restore has no strategy: for it, `auto` means that it gets no nodes mapping. */
  strategy: 'auto' | 'stream';
}

export type Step =
  | { kind: 'create the schema' | AlterationName; ddl: string[] }
  | { kind: 'write' | 'delete'; cql: string[] }
  | { kind: 'write while a node is down'; node: number; cql: string[] }
  | { kind: 'write to fewer replicas'; lower: string; cql: string[]; raise: string }
  | NodeStep
  | { kind: 'back up'; backup: number }
  | RestoreStep;

export function describeStep(step: Step) {
  if (step.kind === 'back up') return `take backup ${step.backup}, and validate it`;
  if (step.kind === 'restore') {
    const { backup, way, tables, as, inTwoTasks, batchSize, strategy } = step;
    const details = [
      tables.join(', '),
      as && `to ${as}`,
      inTwoTasks && 'in two tasks',
      batchSize > 0 && `in batches of ${batchSize}`,
      way === '1-1' ? strategy === 'auto' && 'with no mapping' : `strategy ${strategy}`,
    ];
    return [`restore backup ${backup} ${way}`, ...details].filter(Boolean).join('; ');
  }
  if ('table' in step) return `${step.kind}: ${step.table}, node ${step.node}`;
  const statements = 'ddl' in step ? step.ddl : step.cql;
  const all = 'lower' in step ? [step.lower, ...statements, step.raise] : statements;
  const heading = 'node' in step ? `${step.kind}: node ${step.node}` : step.kind;
  return [heading, ...all.map((statement) => `    ${statement.trimEnd()};`)].join('\n');
}
