import { execFileSync, spawnSync } from 'node:child_process';
import { setTimeout as delay } from 'node:timers/promises';
import type { ChildProgram } from '../../sandbox/child-program.ts';
import type { Fault } from '../support/storage/fake-store.ts';
import type { Operator, Outage } from './operator.ts';
import {
  isDeed,
  type DeedName,
  type Dice,
  type FaultName,
  type Plan,
  type PlannedFault,
} from './plan.ts';
import { TABLET_TABLE } from './workload.ts';
import type { Step, World } from './world.ts';

const LONGEST_OUTAGE_MS = 1000;
const BUCKET_CALLS = ['put', 'get', 'stat', 'list', 'copy', 'delete'] as const;
const CAN_FILL_DISKS = spawnSync('prlimit', ['--version']).status === 0;

/** Brings one history's faults about, each at its step. */
export class Faults {
  readonly struck: (FaultName | DeedName)[] = [];
  task = '';
  readonly #world: World;
  readonly #dice: Dice;
  readonly #operator?: Operator;
  readonly #waiting: { fault: PlannedFault<FaultName | DeedName>; steps: number }[];
  readonly #outages = new Map<unknown, Promise<unknown>>();
  readonly #removers: (() => void)[] = [];
  readonly #deferred: PlannedFault<FaultName | DeedName>[] = [];
  #slowRequests = 0;

  constructor(world: World, { faults, deeds }: Plan, dice: Dice, operator?: Operator) {
    this.#operator = operator;
    this.#world = world;
    this.#dice = dice;
    this.#waiting = [...faults, ...deeds]
      .filter(({ name }) => CAN_FILL_DISKS || !name.endsWith('disk'))
      .map((fault) => ({ fault, steps: 0 }));
  }

  async onStep(step: Step) {
    const due = this.#waiting.filter(
      (entry) =>
        entry.fault.step === step.kind &&
        step.text.includes(entry.fault.matching ?? '') &&
        ++entry.steps === entry.fault.at,
    );
    for (const { fault } of due) await this.#strike(fault, step);
    if (step.kind === 'bucket' && this.#slowRequests-- > 0) await delay(LONGEST_OUTAGE_MS / 5);
  }

  /** Between two runs: does, one by one, the deeds whose step never came. */
  async pause() {
    for (const deed of this.#deferred.splice(0)) {
      await this.#strike(deed, {});
      await this.end();
    }
  }

  /** Resolves once no fault is in force, and no step will bring one about. */
  async end() {
    const unstruck = this.#waiting.splice(0).filter(({ fault, steps }) => steps < fault.at);
    this.#deferred.push(...unstruck.map(({ fault }) => fault).filter(({ name }) => isDeed(name)));
    for (const remove of this.#removers) remove();
    this.#slowRequests = this.#world.agentRepliesToDrop = 0;
    this.#world.s3.reset();
    await Promise.all(this.#outages.values());
  }

  async #strike({ name, severity }: PlannedFault<FaultName | DeedName>, step: Pick<Step, 'node'>) {
    const { deployment, s3 } = this.#world;
    const { sim, server } = deployment;
    const node = sim.nodes[step.node ?? -1] ?? this.#dice.pick(sim.nodes);
    const agent = this.#world.agentOf(node);
    const times = 1 + Math.floor(severity * 8);

    const outage: Outage = (subject, begin, end) => {
      // Outages of one subject follow each other, and only the first can hold its step back.
      const earlier = this.#outages.get(subject);
      const begun = Promise.resolve(earlier).then(begin);
      const over = begun.then(() => delay(severity * LONGEST_OUTAGE_MS)).then(end);
      this.#outages.set(subject, over);
      over.catch(() => undefined);
      return earlier ? undefined : begun;
    };
    const kill = (program: ChildProgram) =>
      outage(
        program,
        () => program.kill(),
        () => program.start(),
      );
    const fillDisk = (program: ChildProgram) =>
      outage(
        program,
        () => limitFileSize(program, '0'),
        () => limitFileSize(program, 'unlimited'),
      );
    const spoilBucket = (fault: Fault) => {
      for (const call of BUCKET_CALLS) s3.inject(call, fault, { times: times * 2 });
    };

    const effects: Record<FaultName, () => unknown> = {
      'kill the server': () => kill(server),
      'kill an agent': () => kill(agent),
      'restart a node': () =>
        outage(
          node,
          () => sim.stopNode(node),
          () => sim.startNode(node),
        ),
      'stop the task': () => {
        const stopping = deployment.api('PUT', `task/${this.task}/stop`).catch(() => undefined);
        this.#outages.set(stopping, stopping);
      },
      "fill the server's disk": () => fillDisk(server),
      "fill an agent's disk": () => fillDisk(agent),
      "drop agents' replies": () => (this.#world.agentRepliesToDrop += times),
      "drop nodes' replies": () =>
        this.#removers.push(sim.rest.dropReply('', { times }), sim.cql.dropReply('', { times })),
      'fail node requests': () =>
        this.#removers.push(
          ...[sim.rest, sim.cql, sim.loads, sim.repairs].map((tap) => tap.fail('', { times })),
        ),
      'move tablets': () => {
        sim.migrateTablet(TABLET_TABLE, this.#dice.below(2));
        if (severity > 0.5) sim.splitTablets(TABLET_TABLE);
      },
      'slow the bucket': () => (this.#slowRequests = times * 3),
      'throttle the bucket': () => spoilBucket({ status: 503, code: 'SlowDown' }),
      'cut the bucket off': () => spoilBucket(this.#dice.pick(['cut-reply', 'lose-reply', 'drop'])),
    };
    if (isDeed(name)) {
      if (await this.#operator!.act(name, { node, severity, outage })) this.struck.push(name);
      return;
    }
    const hasTablets = () =>
      node.release.has('6.0') &&
      sim.describeSchema().some((row) => TABLET_TABLE.endsWith(`.${row.name}`));
    if (name === 'move tablets' && !(sim.balancing && hasTablets())) return;
    this.struck.push(name);
    await effects[name]();
  }
}

/** With a limit of 0 the kernel fails each of the process's writes to a file, its log's too. */
function limitFileSize({ pid }: ChildProgram, limit: string) {
  if (pid) execFileSync('prlimit', ['--pid', String(pid), `--fsize=${limit}:`]);
}
