import { KiB } from '../../../common/byte-size.ts';
import { kindOf, messageOf, unavailable } from '../../../common/errors.ts';
import { systemClock } from '../../../common/time/clock.ts';
import { SECOND } from '../../../common/time/duration.ts';
import type { Mandate } from '../mandate.ts';
import type { StateDatabase, Statement } from './database.ts';
import { RECORDS_TABLE } from './schema.ts';

const MOST_WRITES_IN_A_BATCH = 50;
const MOST_BYTES_IN_A_BATCH = 256 * KiB;
const RETRY_WAIT_MS = 250;
const WRITE_PATIENCE_MS = 30 * SECOND;

export interface Write extends Statement {
  /** Names the collection and partition. */
  scope: string;
  /** Without it, the write is to every record of the scope. */
  key?: string;
  bytes: number;
}

interface Queued extends Write {
  resolve(): void;
  reject(error: unknown): void;
}

type Fence = { epoch: bigint | null };

/**
 * Writes to one CQL partition, in the order asked. A condition reaches only its own partition, so
 * each holds the epoch of the latest leader, and every write is conditional on it.
 */
export class Shard {
  readonly #db: StateDatabase;
  readonly #number: number;
  readonly #mandate: Mandate;
  readonly #queue: Queued[] = [];
  #draining?: Promise<void>;
  /** Rises with each attempt, so that one which was given up on cannot land after a later one. */
  #serial = 0n;

  constructor(db: StateDatabase, number: number, mandate: Mandate) {
    this.#db = db;
    this.#number = number;
    this.#mandate = mandate;
  }

  /** From here on, no write of an earlier leader lands. */
  takeOver(): Promise<void> {
    const epoch = BigInt(this.#mandate.epoch);
    const raise = (condition: string, ...params: unknown[]) =>
      this.#db.applyIf<Fence>({
        query: `${this.#update('epoch = ?, serial = 0')} IF ${condition}`,
        params: [epoch, this.#number, ...params],
      });
    return this.#persistently(async () => {
      let outcome = await raise('epoch < ?', epoch);
      if (!outcome['[applied]'] && outcome.epoch == null) outcome = await raise('epoch = null');
      if (outcome['[applied]'] || outcome.epoch === epoch) return;
      if ((outcome.epoch ?? 0n) > epoch) throw this.#superseded();
      throw unavailable('an earlier leader took over at the same moment');
    });
  }

  write(write: Write): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#queue.push({ ...write, resolve, reject });
      this.#draining ??= this.#drain();
    });
  }

  async settled(): Promise<void> {
    await this.#draining;
  }

  // Transactions on one partition slow each other down, so waiting writes share the next one.
  async #drain(): Promise<void> {
    while (this.#queue.length > 0) {
      const batch = takeBatch(this.#queue);
      await this.#persistently(() => this.#commit(batch)).then(
        () => batch.forEach((write) => write.resolve()),
        (error: unknown) => batch.forEach((write) => write.reject(error)),
      );
    }
    this.#draining = undefined;
  }

  async #commit(batch: Write[]): Promise<void> {
    const epoch = BigInt(this.#mandate.epoch);
    const serial = ++this.#serial;
    const guard = {
      query: `${this.#update('serial = ?')} IF epoch = ? AND serial < ?`,
      params: [serial, this.#number, epoch, serial],
    };
    const outcome = await this.#db.applyIf<Fence>(guard, ...batch);
    // Under our own epoch, only a copy that the driver sent again can have got there first.
    if (!outcome['[applied]'] && outcome.epoch !== epoch) throw this.#superseded();
  }

  /**
   * A write whose fate stays unknown ends the term: what the server holds in memory may differ from
   * what is stored, and the next leader reads it all afresh.
   */
  async #persistently(attempt: () => Promise<void>): Promise<void> {
    const deadline = performance.now() + WRITE_PATIENCE_MS;
    for (let retries = 0; ; retries++) {
      this.#mandate.assertHeld();
      try {
        return await attempt();
      } catch (error) {
        if (kindOf(error) !== 'unavailable' && retries === 0) throw error;
        if (performance.now() > deadline) throw this.#mandate.forfeit(messageOf(error));
        await systemClock.sleep(RETRY_WAIT_MS);
      }
    }
  }

  #update(assignments: string): string {
    return `UPDATE ${this.#db.keyspace}.${RECORDS_TABLE} SET ${assignments} WHERE shard = ?`;
  }

  #superseded(): Error {
    return this.#mandate.forfeit('the state database refuses its epoch');
  }
}

// A batch has one timestamp, which cannot put two writes of one record in order.
function takeBatch(queue: Queued[]): Queued[] {
  const batch: Queued[] = [];
  let bytes = 0;
  for (const write of queue) {
    bytes += write.bytes;
    const isFull = batch.length === MOST_WRITES_IN_A_BATCH || bytes > MOST_BYTES_IN_A_BATCH;
    if (batch.length > 0 && (isFull || batch.some((other) => overlap(write, other)))) break;
    batch.push(write);
  }
  return queue.splice(0, batch.length);
}

function overlap(a: Write, b: Write): boolean {
  return a.scope === b.scope && (a.key === undefined || b.key === undefined || a.key === b.key);
}
