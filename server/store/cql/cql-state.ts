import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import { inContext, unavailable } from '../../../common/errors.ts';
import type { Logger } from '../../../common/service/logger.ts';
import type { Clock } from '../../../common/time/clock.ts';
import { refuseNewerFormat } from '../format.ts';
import type { Mandate } from '../mandate.ts';
import type { Holder, Lease, SharedState } from '../shared-state.ts';
import type { Store } from '../store.ts';
import type { DatabaseConfig } from './config.ts';
import { CqlStore } from './cql-store.ts';
import { StateDatabase } from './database.ts';
import { FORMAT, LEASE_TABLE, prepareSchema, replicationWarning } from './schema.ts';

interface LeaseRow {
  format: number;
  state_id: string;
  epoch: bigint;
  beat: bigint;
  holder: string | null;
}

/** Rejects as `unavailable` if trying again may help. */
export async function openCqlState(
  config: DatabaseConfig,
  clock: Clock,
  log: Logger,
): Promise<SharedState> {
  const db = await StateDatabase.connect(config);
  try {
    await prepareSchema(db);
    const warning = await replicationWarning(db);
    if (warning) log.warn(warning);
    return new CqlState(db, clock);
  } catch (error) {
    await db.close();
    throw inKeyspace(db, error);
  }
}

class CqlState implements SharedState {
  readonly reader: Store;
  readonly #db: StateDatabase;
  readonly #clock: Clock;

  constructor(db: StateDatabase, clock: Clock) {
    this.#db = db;
    this.#clock = clock;
    this.reader = new CqlStore(db, clock);
  }

  async readLease(): Promise<Lease> {
    try {
      const [row] = await this.#db.all<LeaseRow>(
        `SELECT format, state_id, epoch, beat, holder FROM ${this.#db.keyspace}.${LEASE_TABLE} WHERE id = 0`,
      );
      if (!row) throw unavailable(`${LEASE_TABLE} is empty; restart the server to fill it again`);
      refuseNewerFormat(row.format, FORMAT);
      return {
        stateId: row.state_id,
        epoch: Number(row.epoch),
        beat: Number(row.beat),
        holder: row.holder === null ? undefined : (JSON.parse(row.holder) as Holder),
      };
    } catch (error) {
      throw inKeyspace(this.#db, error);
    }
  }

  claim(seen: Lease, epoch: number, holder: Holder): Promise<boolean> {
    return this.#update(
      { epoch: BigInt(epoch), beat: 0n, holder: JSON.stringify(holder) },
      { epoch: BigInt(seen.epoch), beat: BigInt(seen.beat), format: FORMAT },
    );
  }

  renew(epoch: number, beat: number): Promise<boolean> {
    return this.#update({ beat: BigInt(beat) }, { epoch: BigInt(epoch) });
  }

  async release(epoch: number): Promise<void> {
    await this.#update({ holder: null }, { epoch: BigInt(epoch) });
  }

  takeOver(mandate: Mandate): Promise<Store> {
    return new CqlStore(this.#db, this.#clock).takeOver(mandate);
  }

  // Connecting a datagram socket sends nothing; it only makes the system choose a route.
  async localAddress(): Promise<string> {
    const host = this.#db.someHost ?? '127.0.0.1';
    const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
    try {
      socket.connect(this.#db.config.port, host);
      await once(socket, 'connect');
      return socket.address().address;
    } finally {
      socket.close();
    }
  }

  close(): Promise<void> {
    return this.#db.close();
  }

  async #update(values: Partial<LeaseRow>, expected: Partial<LeaseRow>): Promise<boolean> {
    const markers = (row: object): string[] => Object.keys(row).map((column) => `${column} = ?`);
    const outcome = await this.#db.applyIf({
      query: `UPDATE ${this.#db.keyspace}.${LEASE_TABLE} SET ${markers(values).join(', ')}
        WHERE id = 0 IF ${markers(expected).join(' AND ')}`,
      params: [...Object.values(values), ...Object.values(expected)],
    });
    return outcome['[applied]'];
  }
}

function inKeyspace(db: StateDatabase, error: unknown): Error {
  return inContext(`cannot use the state in the keyspace ${db.config.keyspace}`, error);
}
