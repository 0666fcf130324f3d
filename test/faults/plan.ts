import { Random } from '../../sandbox/scylla/random.ts';

export const OPERATIONS = ['backup', 'purge', 'restore', 'repair'] as const;
export type Operation = (typeof OPERATIONS)[number];

/** What a run's steps are counted by: requests to nodes or the bucket, or the agents' replies. */
export type StepKind = 'node' | 'bucket' | 'agent';

const FAULTS_ANYWHERE = [
  'kill the server',
  'kill an agent',
  'restart a node',
  'stop the task',
  "fill the server's disk",
  "fill an agent's disk",
  "drop agents' replies",
] as const;
const NODE_FAULTS = ["drop nodes' replies", 'fail node requests', 'move tablets'] as const;
const BUCKET_FAULTS = ['slow the bucket', 'throttle the bucket', 'cut the bucket off'] as const;
export type FaultName = (
  typeof FAULTS_ANYWHERE | typeof NODE_FAULTS | typeof BUCKET_FAULTS
)[number];

const NODE_DEEDS = ['add or remove a node', 'replace a node'] as const;
const DEEDS = [
  'truncate a table',
  'drop a table and make it anew',
  'alter a table',
  'raise the replication',
  ...NODE_DEEDS,
  'edit the backup task',
  'delete the task',
  'step the clock',
  "lose the server's state",
  'start a backup',
  'start a repair or validation',
] as const;
/** What an operator, or the world, does beside a run. */
export type DeedName = (typeof DEEDS)[number];

export function isDeed(name: string): name is DeedName {
  return DEEDS.some((deed) => deed === name);
}

export interface PlannedFault<Name = FaultName> {
  name: Name;
  /**
   * It strikes at the `at`th step of this kind, counting only those whose text has `matching`.
   * The `pause` comes after the run, and takes the deeds whose step it did not reach too.
   */
  step: StepKind | 'pause';
  at: number;
  matching?: string;
  /** From 0 to 1: how long it lasts, or how many requests it spoils. */
  severity: number;
}

export interface Plan {
  seed: number;
  operation: Operation;
  faults: PlannedFault[];
  deeds: PlannedFault<DeedName>[];
  retries: number;
  /** A restore brings back the schema too, after the keyspaces were dropped. */
  withSchema: boolean;
  /** A restore of rows that failed is rolled back, not finished. */
  rollsBack: boolean;
  /** The restore is a drill, beside the live tables. */
  drills?: boolean;
  /** The restore has `--truncate`. No plan of `planOf` does. */
  truncates?: boolean;
}

/** About how many steps an operation takes without faults. The soak counts the histories in which none struck. */
const STEPS: Record<Operation, Partial<Record<StepKind, number>>> = {
  backup: { node: 85, bucket: 245, agent: 110 },
  purge: { bucket: 56, agent: 30 },
  restore: { node: 320, bucket: 92, agent: 170 },
  repair: { node: 255, agent: 95 },
};

export class Dice {
  readonly #random: Random;

  constructor(seed: number) {
    this.#random = new Random(seed);
  }

  below(limit: number) {
    return Number(BigInt.asUintN(32, this.#random.int64())) % limit;
  }

  pick<Item>(items: readonly Item[]) {
    return items[this.below(items.length)]!;
  }
}

export function planOf(seed: number): Plan {
  const dice = new Dice(seed);
  const operation = OPERATIONS[seed % OPERATIONS.length]!;
  const steps = STEPS[operation];
  const names = [
    ...FAULTS_ANYWHERE,
    ...FAULTS_ANYWHERE.slice(0, 3),
    ...(steps.node ? NODE_FAULTS : []),
    ...(steps.bucket ? BUCKET_FAULTS : []),
  ];
  const faults = Array.from({ length: 1 + dice.below(3) }, () => {
    const name = dice.pick(names);
    const anyStep = dice.pick(Object.keys(steps) as StepKind[]);
    const step = BUCKET_FAULTS.some((other) => other === name) ? 'bucket' : anyStep;
    return { name, step, at: 1 + dice.below(steps[step]!), severity: dice.below(101) / 100 };
  });
  const [retries, withSchema, rollsBack] = [dice.below(2), !dice.below(2), !dice.below(2)];
  const plan = { seed, operation, faults, deeds: [], retries, withSchema, rollsBack };
  if (Math.floor(seed / OPERATIONS.length) % 2 !== 0) return withDeeds(plan, dice);
  if (operation !== 'restore' || Math.floor(seed / 8) % 4 !== 3) return plan;
  // A drill has no repair, and so about half the steps.
  return {
    ...plan,
    drills: true,
    faults: faults.map((fault) => ({ ...fault, at: Math.ceil(fault.at / 2) })),
  };
}

function withDeeds(plan: Plan, dice: Dice): Plan {
  const steps = STEPS[plan.operation];
  const deeds = Array.from({ length: 1 + dice.below(3) }, () => {
    const step = dice.pick([...(Object.keys(steps) as StepKind[]), 'pause' as const]);
    const at = step === 'pause' ? 1 : 1 + dice.below(steps[step]!);
    return { name: dice.pick(DEEDS), step, at, severity: dice.below(101) / 100 };
  });
  // An outage cannot end on a node that has left.
  const changesNodes = deeds.some(({ name }) => NODE_DEEDS.some((other) => other === name));
  const faults = plan.faults.slice(0, 1).map((fault) => {
    const isStop =
      dice.below(2) === 0 || (changesNodes && /\b(an agent|a node)\b/.test(fault.name));
    return isStop ? { ...fault, name: 'stop the task' as const } : fault;
  });
  return { ...plan, faults, deeds };
}

export function describePlan({ seed, operation, faults, deeds, drills, truncates }: Plan) {
  const each = [...faults, ...deeds].map(({ name, step, at }) => `${name} at ${step} step ${at}`);
  return `seed ${seed}, ${truncates ? 'truncating ' : ''}${drills ? 'drill' : operation}:  ${each.join('; ')}`;
}
