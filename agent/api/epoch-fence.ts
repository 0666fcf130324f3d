import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { z } from 'zod';
import { codeOf, conflict, invalid, messageOf } from '../../common/errors.ts';
import type { Logger } from '../../common/service/logger.ts';
import { EPOCH_HEADER } from '../../openapi/node-api/operation.ts';
import type { JobTable } from '../jobs/job-table.ts';

interface Leader {
  epoch: number;
  superseded: AbortController;
  /** Resolves once the deletions of earlier leaders have ended. */
  unopposed?: Promise<void>;
}

const savedEpochs = z.record(z.string(), z.int());

/**
 * Refuses a server once a later leader of the same servers has been heard from. Epochs are compared
 * only within one shared state: another installation, or a lone server, is not held to them.
 */
export class EpochFence {
  readonly #leaders = new Map<string, Leader>();
  readonly #path: string;
  readonly #jobs: JobTable;
  readonly #log: Logger;

  constructor(dataDir: string, jobs: JobTable, log: Logger) {
    this.#path = join(dataDir, 'epochs.json');
    this.#jobs = jobs;
    this.#log = log;
    for (const [stateId, epoch] of Object.entries(this.#load()))
      this.#leaders.set(stateId, { epoch, superseded: new AbortController() });
  }

  /** Gives a signal that is aborted once the caller is no longer the latest leader. */
  async admit(header: string | undefined): Promise<AbortSignal | undefined> {
    if (header === undefined) return undefined;
    const [, stateId, digits] = /^([\w-]{1,64})\/(\d{1,15})$/.exec(header) ?? [];
    if (stateId === undefined) throw invalid(`${EPOCH_HEADER}: expected <state ID>/<epoch>`);
    const epoch = Number(digits);

    let leader = this.#leaders.get(stateId);
    if (leader && epoch < leader.epoch) throw refusal(epoch, leader.epoch);
    if (leader?.epoch !== epoch) {
      leader?.superseded.abort(refusal(leader.epoch, epoch));
      leader = { epoch, superseded: new AbortController(), unopposed: this.#jobs.endSuperseded() };
      this.#leaders.set(stateId, leader);
      this.#save();
      this.#log.info({ state: stateId, epoch }, 'a server has taken the lead');
    }
    await leader.unopposed;
    return leader.superseded.signal;
  }

  #load(): Record<string, number> {
    try {
      return savedEpochs.parse(JSON.parse(readFileSync(this.#path, 'utf8')));
    } catch (error) {
      if (codeOf(error) !== 'ENOENT')
        this.#log.warn(`cannot read ${this.#path}: ${messageOf(error)}`);
      return {};
    }
  }

  #save(): void {
    const epochs = Array.from(this.#leaders, ([stateId, { epoch }]) => [stateId, epoch]);
    const temporary = `${this.#path}.tmp`;
    try {
      mkdirSync(dirname(this.#path), { recursive: true, mode: 0o700 });
      writeFileSync(temporary, JSON.stringify(Object.fromEntries(epochs)), { flush: true });
      renameSync(temporary, this.#path);
    } catch (error) {
      this.#log.warn(
        `a restart will forget which server leads; set data_dir to a writable directory: ${messageOf(error)}`,
      );
    }
  }
}

function refusal(epoch: number, latest: number): Error {
  return conflict(
    `the agent refuses a server that has lost the lead (its epoch is ${epoch}, the latest is ${latest})`,
  );
}
