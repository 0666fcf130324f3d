import { messageOf } from '../../common/errors.ts';
import { DEFAULT_RELEASE, releaseNames, type ReleaseName } from '../../sandbox/scylla/release.ts';
import { playReleaseStory } from '../e2e/release-story.ts';
import { Deployment } from '../support/deployment.ts';
import { describePlan, OPERATIONS, planOf, type Plan } from './plan.ts';
import { playHistory } from './play.ts';
import type { Soak } from './soak-record.ts';
import { truncatingPlanOf } from './truncating-history.ts';
import { World } from './world.ts';

// Dropped tables leave their directories behind, which would slow a cluster down for ever.
const HISTORIES_IN_A_WORLD = 40;

export interface ScyllaSoakOptions {
  /** A profile of the simulator, or `all`. */
  release?: string;
  /** JSON that replaces parts of each plan. */
  plan?: string;
  parallel: number;
  /** Plays restores with `--truncate` instead. */
  truncate?: boolean;
  encrypt?: boolean;
}

/** Plays histories of faults on simulated nodes, in `parallel` worlds at once. */
export async function soakScylla(soak: Soak, options: ScyllaSoakOptions) {
  const { release = DEFAULT_RELEASE, parallel } = options;
  const turns = turnsOf(release === 'all' ? releaseNames : [release], soak.limits.count, parallel);
  const told = new Set<string>();
  await Promise.all(
    Array.from({ length: parallel }, async () => {
      while (!soak.isOver) {
        const turn = turns.next().value;
        if (!turn) return;
        // Its seeds are taken at once, so that they follow each other and cover every operation.
        const seeds = Array.from({ length: turn.histories }, () => soak.nextSeed());
        const plans = seeds.flatMap((seed): Plan[] =>
          seed === undefined
            ? []
            : [
                {
                  ...(options.truncate ? truncatingPlanOf : planOf)(seed),
                  ...JSON.parse(options.plan ?? '{}'),
                },
              ],
        );
        if (release === 'all' && !told.has(turn.release)) {
          told.add(turn.release);
          await playStory(soak, turn.release as ReleaseName);
        }
        while (plans.length > 0 && !soak.isLate)
          await playInOneWorld(soak, { ...options, ...turn }, plans);
      }
    }),
  );
}

/** Takes the releases in turn. A world has one release and is slow to start, so a turn is several histories. */
function* turnsOf(releases: readonly string[], count: number, parallel: number) {
  const isEndless = count === Infinity;
  const longest = isEndless && releases.length > 1 ? OPERATIONS.length : HISTORIES_IN_A_WORLD;
  const each = Math.max(Math.ceil(count / releases.length / longest), parallel / releases.length);
  const turns = Math.ceil(each) * releases.length;
  for (let turn = 0; turn < turns; turn++) {
    const histories = isEndless ? longest : Math.ceil((count - turn) / turns);
    yield { release: releases[turn % releases.length]!, histories };
  }
}

/** What the default tier plays on a few releases only. */
async function playStory(soak: Soak, release: ReleaseName) {
  const deployment = new Deployment();
  try {
    await deployment.start({ nodes: 1, register: false });
    await playReleaseStory(deployment, release);
    console.log(`ok    ${release}, backup, validation, restore and repair`);
    soak.note('releases that passed with a view, an index and CDC');
  } catch (error) {
    soak.fail(`${release}, with a view, an index and CDC`, messageOf(error), '--release all');
  } finally {
    await deployment.sandbox?.stop();
  }
}

/** Takes plans off the list. A failure may have left anything behind, so it ends its world. */
async function playInOneWorld(
  soak: Soak,
  { release, encrypt }: { release: string; encrypt?: boolean },
  plans: Plan[],
) {
  const world = new World();
  let started: Promise<World> | undefined;
  try {
    for (let plan; !soak.isLate && (plan = plans.shift());) {
      soak.begin(release);
      try {
        const { status, struck, isProtected } = await playHistory(
          await (started ??= world.start(release).then(() => (encrypt ? world.encrypt() : world))),
          plan,
        );
        console.log(`ok    ${release}, ${describePlan(plan)} (${status}; ${struck.length} struck)`);
        for (const name of struck) soak.note(`fault: ${name}`);
        if (struck.length === 0) soak.note('histories in which no fault struck');
        soak.note(`${plan.operation} ended as ${status}`);
        if (plan.deeds.length > 0) soak.note('histories with an operator');
        if (isProtected) soak.note('histories that ended as PROTECTED');
      } catch (error) {
        const flags = `--seed ${plan.seed} --release ${release}${plan.truncates ? ' --truncate' : ''}${encrypt ? ' --encrypt' : ''}`;
        soak.fail(`${release}, ${describePlan(plan)}`, messageOf(error), flags);
        return console.error(world.deployment.logs());
      }
    }
  } finally {
    await world.stop();
  }
}
