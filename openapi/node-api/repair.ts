import { z } from 'zod';
import { MINUTE } from '../../common/time/duration.ts';
import { INCREMENTAL_MODES } from '../manager-api/repair.ts';
import { defineCall, defineJob, nothing } from './operation.ts';
import { tableName, tokenText } from './values.ts';

/** By then a node has stored a switch of tablet balancing, or has given up on it. */
export const BALANCING_STORED_WITHIN_MS = 2 * MINUTE;

const repairJobProgress = z.object({
  /** The job was cancelled but goes on, because the node's only abort would end other repairs too. */
  abortRefused: z.boolean(),
  /** Of a tablet repair: lets another node abort it if this one goes down. */
  requestId: z.string().optional(),
  /** Of a tablet repair that has not begun: the request that holds some of its tablets. */
  waitsFor: z.string().optional(),
});
export type RepairJobProgress = z.infer<typeof repairJobProgress>;

// A node reads equal bounds as the whole ring, and no ranges as all that it holds.
const range = z
  .object({ start: tokenText, end: tokenText })
  .refine(({ start, end }) => BigInt(start) < BigInt(end), {
    message: 'must start below its end',
    when: ({ issues }) => issues.length === 0,
  });

export const repairRanges = defineJob({
  name: 'repair-ranges',
  summary: 'Repair token ranges of a table, led by this node',
  request: tableName
    .extend({
      ranges: z.array(range),
      wholeTable: z.boolean(),
      addresses: z.array(z.string()).min(2).optional(),
      rangesInParallel: z.int().min(1),
    })
    .refine(
      ({ ranges, wholeTable }) => wholeTable === (ranges.length === 0),
      'give either ranges or wholeTable',
    ),
  progress: repairJobProgress,
  result: nothing,
});

export const repairTablets = defineJob({
  name: 'repair-tablets',
  summary: 'Repair the tablets of a table that hold the tokens',
  request: tableName.extend({
    tokens: z.union([z.literal('all'), z.array(tokenText).min(1)]),
    dcs: z.array(z.string()).min(1).optional(),
    hostIds: z.array(z.string()).min(1).optional(),
    incrementalMode: z.enum(INCREMENTAL_MODES).optional(),
  }),
  progress: repairJobProgress,
  result: z.discriminatedUnion('outcome', [
    z.object({ outcome: z.literal('repaired') }),
    /** The request is gone, and the node cannot tell whether it finished or was aborted. */
    z.object({
      outcome: z.literal('ended'),
      /** For this long, repairs may be stamped with the time of an earlier flush of hints. */
      flushCacheMs: z.number().optional(),
    }),
    /** The table shares the tablets of `base`, and cannot be repaired. */
    z.object({ outcome: z.literal('colocated'), base: tableName }),
  ]),
});
export type TabletRepairRequest = z.infer<typeof repairTablets.request>;
export type TabletRepairResult = z.infer<typeof repairTablets.result>;

export const abortTabletRepair = defineCall({
  name: 'abort-tablet-repair',
  summary: 'End a tablet repair that was started through another node',
  request: z.object({ requestId: z.guid() }),
  reply: nothing,
});

export const inspectRepairs = defineCall({
  name: 'inspect-repairs',
  summary: 'How many range repairs this node leads, and whether it can throttle one',
  request: nothing,
  reply: z.object({ active: z.int(), throttlesRanges: z.boolean() }),
});

export const readClusterStamp = defineCall({
  name: 'read-cluster-stamp',
  summary: 'A digest that changes with the nodes, their states and the schema',
  request: nothing,
  reply: z.string(),
});
