import { EventfulHistory } from './eventful-history.ts';
import { History, type Outcome } from './history.ts';
import type { Plan } from './plan.ts';
import { TruncatingHistory } from './truncating-history.ts';
import type { World } from './world.ts';

export function playHistory(world: World, plan: Plan): Promise<Outcome> {
  if (plan.truncates) return new TruncatingHistory(world, plan).play();
  return new (plan.deeds.length > 0 ? EventfulHistory : History)(world, plan).play();
}
