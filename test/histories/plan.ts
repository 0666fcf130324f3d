import { quoteIdentifier } from '../../common/tables/table-name.ts';
import { ALTERATIONS, type AlterationName } from './alterations.ts';
import { Draws } from './draws.ts';
import { drawKeyspace, replicationOf, type Keyspace, type Table } from './schema.ts';
import { MENDING, NODES, UPKEEP, type NodeStep, type RestoreStep, type Step } from './steps.ts';
import { Writes } from './writes.ts';

const FEWEST_STEPS = 30;

export interface Plan {
  seed: number;
  keyspace: string;
  replicas: number;
  steps: Step[];
}

/** Pure: a seed and a release always give the same plan. */
export function planOf(seed: number, release: string): Plan {
  return new Planner(seed, release).plan();
}

interface Backup {
  number: number;
  schema: Keyspace;
}

class Planner {
  readonly #draws: Draws;
  readonly #steps: Step[] = [];
  #keyspace: Keyspace;

  constructor(
    private readonly seed: number,
    release: string,
  ) {
    this.#draws = new Draws(seed, release !== '4.1');
    const { keyspace, statements } = drawKeyspace(this.#draws, seed);
    this.#keyspace = keyspace;
    this.#steps.push({ kind: 'create the schema', ddl: statements });
  }

  plan(): Plan {
    const draws = this.#draws;
    for (const table of this.#keyspace.tables) this.#fill(table);
    const backups = draws.pick([2, 2, 3]);
    const unrestored: Backup[] = [];
    for (let number = 1; number <= backups; number++) {
      while (this.#steps.length < (FEWEST_STEPS * number) / backups) this.#live();
      this.#steps.push({ kind: 'back up', backup: number });
      unrestored.push({ number, schema: structuredClone(this.#keyspace) });
      draws.several(0, 3, () => this.#live());
      // Now and then a backup is restored only after a later one.
      if (number < backups && draws.oneIn(5)) continue;
      for (const backup of unrestored.splice(0).reverse()) this.#restore(backup);
    }
    const { name, replicas } = this.#keyspace;
    return { seed: this.seed, keyspace: name, replicas, steps: this.#steps };
  }

  /** The scrub of 5.0 drops sound partitions that have a TTL or a range deletion. */
  #upkeep() {
    const kind = this.#draws.pick(UPKEEP);
    return kind === 'scrub' && this.#draws.isFive ? 'upgradesstables' : kind;
  }

  #live() {
    const draws = this.#draws;
    const table = draws.pick(this.#keyspace.tables);
    const writes = new Writes(draws, this.#keyspace, table);
    const diverge = this.#keyspace.replicas > 1 ? 2 : 0;
    switch (draws.weighted({ write: 4, delete: 3, upkeep: 5, alter: 3, diverge })) {
      case 'write':
        return this.#steps.push({ kind: 'write', cql: draws.several(4, 10, () => writes.write()) });
      case 'delete':
        return this.#steps.push({
          kind: 'delete',
          cql: draws.several(2, 6, () => writes.deletion()).flat(),
        });
      case 'upkeep':
        return this.#onNode(draws.oneIn(3) ? 'flush' : this.#upkeep(), table);
      case 'alter':
        return this.#alter();
      case 'diverge':
        return this.#diverge(table, writes);
    }
  }

  #fill(table: Table) {
    const writes = new Writes(this.#draws, this.#keyspace, table);
    this.#steps.push({ kind: 'write', cql: this.#draws.several(12, 20, () => writes.insert()) });
  }

  #onNode(kind: NodeStep['kind'], table: Table, node = this.#draws.below(NODES)) {
    this.#steps.push({ kind, node, table: table.name });
  }

  #alter() {
    const draws = this.#draws;
    const names = Object.keys(ALTERATIONS) as AlterationName[];
    // Dropped columns are the hardest part of a schema to bring back.
    const kind = draws.pick([...names, 'drop a column', 'add a dropped column again'] as const);
    const table = draws.pick(this.#keyspace.tables);
    const ddl = ALTERATIONS[kind](draws, this.#keyspace, table);
    if (ddl.length === 0) return;
    this.#steps.push({ kind, ddl });
    if (kind === 'create a table') this.#fill(this.#keyspace.tables.at(-1)!);
  }

  /** A repair streams an SSTable whole if all of it is missing, as is likely with a single row. */
  #diverge(table: Table, writes: Writes) {
    const [draws, keyspace] = [this.#draws, this.#keyspace];
    const node = draws.below(NODES);
    const cql = draws.oneIn(2)
      ? [writes.insert()]
      : [...draws.several(3, 6, () => writes.write()), ...writes.deletion(), ...writes.deletion()];
    // An update for a view on a node that is down is replayed minutes later, maybe after a restore.
    const mayStopNode = !table.view || keyspace.replicas === NODES;
    if (mayStopNode && draws.oneIn(4)) {
      this.#steps.push({ kind: 'write while a node is down', node, cql });
    } else {
      const setTo = (replicas: number) =>
        `ALTER KEYSPACE ${quoteIdentifier(keyspace.name)} WITH ${replicationOf(keyspace, replicas)}`;
      const [lower, raise] = [setTo(keyspace.replicas - 1), setTo(keyspace.replicas)];
      this.#steps.push({ kind: 'write to fewer replicas', lower, cql, raise });
    }
    if (!draws.oneIn(4)) this.#onNode(draws.pick(MENDING), table, node);
  }

  #restore({ number, schema: saved }: Backup) {
    const [draws, now] = [this.#draws, this.#keyspace];
    const sameEra = saved.era === now.era;
    const fitting = saved.tables.filter(
      ({ lineage }) => sameEra && now.tables.some((table) => table.lineage === lineage),
    );
    const inPlace = fitting.length > 0 ? 3 : 0;
    const way = draws.weighted({
      'into a dropped keyspace': 3,
      'into a dropped table': sameEra ? 2 : 0,
      'after a truncation': inPlace,
      '1-1': inPlace,
      'as another keyspace': 1,
      'as another table': 2,
    });
    const step: RestoreStep = {
      kind: 'restore',
      way,
      backup: number,
      tables: [],
      inTwoTasks: false,
      batchSize: way === '1-1' || draws.oneIn(4) ? 0 : 100,
      // By turns, so that each history has both. An odd seed decides other things, hence the half.
      strategy: (Math.floor(this.seed / 2) + number) % 2 === 1 ? 'auto' : 'stream',
    };
    this.#steps.push(step);
    const table = draws.pick(saved.tables);
    switch (way) {
      case 'into a dropped keyspace':
        step.inTwoTasks = draws.oneIn(3);
        this.#keyspace = { ...structuredClone(saved), era: draws.serial() };
        return;
      case 'into a dropped table':
        step.tables = [table.name];
        now.tables = now.tables.filter(({ name }) => name !== table.name);
        now.tables.push({ ...structuredClone(table), lineage: draws.serial() });
        return;
      case 'as another keyspace':
        step.as = `Copy${draws.serial()}_of_${this.seed}`;
        return;
      case 'as another table':
        step.tables = [table.name];
        step.as = `Copy${draws.serial()}`;
        return;
      default:
        step.tables = (draws.oneIn(3) ? draws.some(fitting) : fitting).map(({ name }) => name);
    }
  }
}
