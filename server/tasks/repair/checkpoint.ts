import type { TokenRange } from '../../../common/tables/token.ts';
import type { Checkpoints, RunContext } from '../../scheduler/task-kind.ts';
import type { RepairScope } from './options.ts';
import type { Pace } from './plan/pace.ts';
import { TokenSet } from './plan/token-set.ts';
import { OUTCOMES, type Outcome, type RepairBasis, type TableRepair } from './table-outcomes.ts';

const PREFIX = 'repair/';
const CHAIN_KEY = `${PREFIX}chain`;
const SLOTS = 256;

/** The runs that together make one repair. */
interface Chain {
  startedAt: number;
  /** The settings that decide what "repaired" means. Work done under others does not count. */
  meaning: string;
  /** Some range was given up, or some run failed. */
  hadError: boolean;
  /** What `repair control` set, and the task's own values at that time. */
  control?: { pace: Pace; overrides: Pace };
  /** For each range that the last closing window cut off, how many windows in a row have. */
  cutOff?: Record<string, number>;
  /** Rises when a scheduled run finds this repair stopped. Each round owes every range. */
  round?: number;
  roundStartedAt?: number;
  /** What earlier rounds did is put off until the rest is done. */
  putsOffEarlier?: boolean;
}

interface Finished {
  round?: number;
  /** The table and the replicas that were repaired. Absent from an earlier release's records. */
  basis?: RepairBasis;
  startedAt?: number;
  endedAt?: number;
  tokens: Partial<Record<Outcome, [start: string, end: string][]>>;
}

/** Makes the next repair under these checkpoints start from nothing. */
export async function forgetRepairProgress(checkpoints: Checkpoints): Promise<void> {
  // Without the chain the rest is never read, so a crash in between does no harm.
  await checkpoints.delete(CHAIN_KEY);
  for (const { key } of await checkpoints.list(PREFIX)) await checkpoints.delete(key);
}

/**
 * Runs a repair task so that a range that always fails is not all that later runs repair: after any
 * error, the next scheduled run starts from nothing. That is settled before the cluster is asked
 * anything, because the run may fail at once, and its retry would take up the old work.
 *
 * After a stop, the next scheduled run repairs what is left, and then what had been repaired.
 */
export async function freshAfterErrors(
  { checkpoints, trigger, signal }: Pick<RunContext<unknown>, 'checkpoints' | 'trigger' | 'signal'>,
  now: () => number,
  work: () => Promise<void>,
): Promise<void> {
  const readChain = (): Promise<Chain | undefined> => checkpoints.get<Chain>(CHAIN_KEY);
  async function noteError(): Promise<void> {
    const chain = await readChain();
    if (chain) await checkpoints.put(CHAIN_KEY, { ...chain, hadError: true });
  }
  const found = trigger === 'scheduled' ? await readChain() : undefined;
  if (found?.hadError) await forgetRepairProgress(checkpoints);
  else if (found) {
    await checkpoints.put(CHAIN_KEY, {
      ...found,
      round: (found.round ?? 0) + 1,
      roundStartedAt: now(),
      putsOffEarlier: true,
    });
  }
  try {
    await work();
    const chain = await readChain();
    if (!chain?.putsOffEarlier) return;
    for (const { key, value } of await checkpoints.list<Finished>(`${PREFIX}table/`)) {
      if (value.round !== chain.round) await checkpoints.delete(key);
    }
    await checkpoints.put(CHAIN_KEY, {
      ...chain,
      putsOffEarlier: false,
      startedAt: chain.roundStartedAt,
    });
    await work();
  } catch (error) {
    if (!signal.aborted) await noteError().catch(() => undefined);
    throw error;
  }
}

/**
 * The finished tokens of each table. A job writes one small record, into one of a fixed number of
 * slots; before a slot is used again, everything so far is written as one summary.
 */
export class RepairCheckpoint {
  readonly resumed: boolean;
  readonly #checkpoints: Checkpoints;
  readonly #chain: Chain;
  readonly #written = new Map<TableRepair, number>();
  /** The tokens that only earlier rounds have repaired. */
  readonly #putOff = new Map<TableRepair, TokenSet>();

  private constructor(checkpoints: Checkpoints, chain: Chain, resumed: boolean) {
    this.#checkpoints = checkpoints;
    this.#chain = chain;
    this.resumed = resumed;
  }

  static async open(
    checkpoints: Checkpoints,
    scope: RepairScope,
    { now, ageMax }: { now: number; ageMax: number },
  ): Promise<RepairCheckpoint> {
    const meaning = JSON.stringify([scope.dc, scope.incremental_mode]);
    const chain = await checkpoints.get<Chain>(CHAIN_KEY);
    const resumes = chain?.meaning === meaning && (ageMax === 0 || now - chain.startedAt <= ageMax);
    if (resumes) return new RepairCheckpoint(checkpoints, chain, true);
    await forgetRepairProgress(checkpoints);
    const fresh = { startedAt: now, meaning, hadError: false };
    await checkpoints.put(CHAIN_KEY, fresh);
    return new RepairCheckpoint(checkpoints, fresh, false);
  }

  get putsOffEarlier(): boolean {
    return this.#chain.putsOffEarlier === true;
  }

  /** When the first run of this repair began. */
  get startedAt(): number {
    return this.#chain.startedAt;
  }

  /** What `repair control` set stands until the repair is done or the task itself is changed. */
  pace({ intensity, parallel }: Pace): Pace {
    const { control } = this.#chain;
    return {
      intensity: control?.overrides.intensity === intensity ? control.pace.intensity : intensity,
      parallel: control?.overrides.parallel === parallel ? control.pace.parallel : parallel,
    };
  }

  async savePace(pace: Pace, { intensity, parallel }: Pace): Promise<void> {
    this.#chain.control = { pace, overrides: { intensity, parallel } };
    await this.#checkpoints.put(CHAIN_KEY, this.#chain);
  }

  get cutOff(): Record<string, number> {
    return this.#chain.cutOff ?? {};
  }

  async saveCutOff(cutOff: Record<string, number>): Promise<void> {
    this.#chain.cutOff = cutOff;
    await this.#checkpoints.put(CHAIN_KEY, this.#chain);
  }

  async noteError(): Promise<void> {
    if (this.#chain.hadError) return;
    this.#chain.hadError = true;
    await this.#checkpoints.put(CHAIN_KEY, this.#chain);
  }

  /**
   * Gives a table what earlier runs did. Partial repairs count only while replicas are ignored. False
   * if their work no longer counts, since the table or its replicas are not the same.
   */
  async load(repair: TableRepair, { keepsPartial }: { keepsPartial: boolean }): Promise<boolean> {
    const records = await this.#checkpoints.list<Finished>(tablePrefix(repair));
    if (records.length === 0) return true;
    if (records.some(({ value }) => !repair.restsOn(value.basis))) {
      for (const { key } of records) await this.#checkpoints.delete(key);
      return false;
    }
    const { tally } = repair;
    const putOff = new TokenSet();
    this.#putOff.set(repair, putOff);
    for (const { value } of records) {
      tally.startedAt = Math.min(tally.startedAt ?? Infinity, value.startedAt ?? this.startedAt);
      tally.endedAt = Math.max(tally.endedAt ?? 0, value.endedAt ?? 0) || undefined;
      for (const outcome of OUTCOMES) {
        if (outcome === 'partial' && !keepsPartial) continue;
        const ranges = (value.tokens[outcome] ?? []).map(([start, end]) => ({
          start: BigInt(start),
          end: BigInt(end),
        }));
        repair.mark(ranges, outcome);
        if (value.round !== this.#chain.round) for (const range of ranges) putOff.add(range);
      }
    }
    repair.recount();
    this.#written.set(repair, SLOTS);
    return true;
  }

  /** Call after the ranges were settled. */
  async record(
    repair: TableRepair,
    ranges: readonly TokenRange[],
    outcome: Outcome,
  ): Promise<void> {
    const slot = this.#written.get(repair) ?? 0;
    const isSummary = slot === SLOTS;
    const kept = OUTCOMES.filter((each) => each !== 'failed');
    const putOff = this.#putOff.get(repair) ?? new TokenSet();
    const ofRound = (each: Outcome): TokenRange[] =>
      [...repair.tokensWith(each)].flatMap((range) => putOff.missing(range));
    const tokens = isSummary
      ? Object.fromEntries(kept.map((each) => [each, boundsOf(ofRound(each))]))
      : { [outcome]: boundsOf(ranges) };
    const { round, roundStartedAt = 0 } = this.#chain;
    const { basis, tally } = repair;
    const startedAt = tally.startedAt && Math.max(tally.startedAt, roundStartedAt);
    const key = `${tablePrefix(repair)}${round ? `${round}-` : ''}${isSummary ? 'summary' : slot}`;
    const finished: Finished = { round, basis, startedAt, endedAt: tally.endedAt, tokens };
    await this.#checkpoints.put(key, finished);
    this.#written.set(repair, isSummary ? 0 : slot + 1);
  }
}

function tablePrefix({ name }: TableRepair): string {
  return `${PREFIX}table/${name}/`;
}

function boundsOf(ranges: Iterable<TokenRange>): [string, string][] {
  return Array.from(ranges, ({ start, end }) => [String(start), String(end)]);
}
