import { z } from 'zod';
import type { RepairEngine } from '../repair-engine.ts';
import type { Release } from './release.ts';
import { countRangeRepairs, startRangeRepair } from './repair-ranges.ts';
import { createTabletRepairs } from './repair-tablets.ts';
import type { ScyllaRest } from './rest.ts';

export function createScyllaRepairs(
  rest: ScyllaRest,
  release: () => Promise<Release>,
): RepairEngine {
  return {
    throttlesRanges: true,
    repairRanges: (request) => startRangeRepair(rest, request),
    tablets: createTabletRepairs(rest, release),
    activeRepairs: async () => countRangeRepairs(rest, await release()),
    schemaVersion: () => rest.get('/storage_service/schema_version', z.string()),
  };
}
