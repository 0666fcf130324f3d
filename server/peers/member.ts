import { once } from 'node:events';
import { invalid, kindOf, messageOf } from '../../common/errors.ts';
import { formatHostPort, isWildcardAddress, type HostPort } from '../../common/network/address.ts';
import type { Daemon } from '../../common/service/daemon.ts';
import type { Logger } from '../../common/service/logger.ts';
import type { Clock } from '../../common/time/clock.ts';
import type { Ports } from '../api/listeners.ts';
import type { ServerConfig } from '../config.ts';
import { Election, OWN_NAME, POLL_MS } from '../leadership/election.ts';
import type { Term } from '../leadership/term.ts';
import type { Mandate } from '../store/mandate.ts';
import type { ServerKey } from '../store/server-key.ts';
import type { Holder, SharedState } from '../store/shared-state.ts';
import type { Store } from '../store/store.ts';
import { createFront } from './front.ts';
import { LeaderFinder } from './leader-finder.ts';
import { PeerPort } from './peer-link.ts';

/** What a server works with. Only one of several has a mandate. */
export interface Seat {
  store: Store;
  ports: Ports;
  mandate?: Mandate;
}

export interface MemberParts {
  config: ServerConfig;
  /** Rejects as `unavailable` if trying again may help. */
  openState: () => Promise<SharedState>;
  /** Refuses state that this server could not lead with. */
  checkState: (store: Store) => Promise<void>;
  /** Builds the server's parts, loads the state, and runs the tasks until it is closed. */
  lead: (seat: Seat) => Promise<Daemon>;
  ports: Ports;
  key: ServerKey;
  /** Only its differences count. */
  clock: Clock;
  log: Logger;
}

interface Membership {
  state: SharedState;
  election: Election;
  candidate: Holder;
  /** Of the lease when this server joined. */
  firstEpoch: number;
}

/** One of the servers that share a state: it always serves the API, and leads when it wins the lease. */
export class Member implements Daemon {
  readonly #parts: MemberParts;
  readonly #peerPort: PeerPort;
  readonly #finder: LeaderFinder;
  readonly #stopping = new AbortController();
  #membership?: Membership;
  #loop?: Promise<void>;
  /** It stays when that leader goes: this server could not read the secrets that it left. */
  #keyError?: Error;
  #standsFrom = -Infinity;

  private constructor(parts: MemberParts) {
    this.#parts = parts;
    this.#peerPort = new PeerPort(parts.key);
    this.#finder = new LeaderFinder(parts.key, parts.config.high_availability.lease);
  }

  /** A database that does not answer yet is waited for in the background. Any other fault rejects. */
  static async start(parts: MemberParts): Promise<Member> {
    const member = new Member(parts);
    try {
      await member.#join().catch((error: unknown) => {
        if (kindOf(error) !== 'unavailable') throw error;
        member.#report(error);
      });
      await parts.ports.open(
        createFront({
          ...parts,
          connectToLeader: (signal) => member.#finder.connect(signal),
          leaderMetrics: () => member.#peerPort.metrics,
          withProcessMetrics: parts.config.prometheus !== undefined,
        }),
      );
    } catch (error) {
      await member.close();
      throw error;
    }
    member.#loop = member.#takePart();
    return member;
  }

  /** A leader keeps the lease until its runs have taken back their changes, and then hands it over. */
  async close(): Promise<void> {
    this.#stopping.abort();
    this.#finder.problem = 'this server is shutting down';
    await Promise.all([this.#parts.ports.close(), this.#loop]);
    this.#peerPort.close();
    await this.#membership?.state.close();
  }

  async #join(): Promise<Membership> {
    const { config, openState, checkState, key, clock } = this.#parts;
    const state = await openState();
    try {
      const election = new Election(state, clock);
      const { epoch, holder } = await election.look();
      // A container without a volume has a new key at each start, and must outlive its earlier self.
      if (this.#hasOtherKey(holder)) {
        const live = await election.findLiveHolder(this.#stopping.signal);
        if (live && this.#hasOtherKey(live)) throw this.#otherKeyError(live);
      }
      await checkState(state.reader);
      const address = await this.#listenForPeers(state);
      const leaseMs = config.high_availability.lease;
      const candidate = { name: OWN_NAME, leaseMs, keyId: key.id, address };
      return (this.#membership = { state, candidate, election, firstEpoch: epoch });
    } catch (error) {
      await state.close();
      throw error;
    }
  }

  async #listenForPeers(state: SharedState): Promise<HostPort> {
    const { peer_listen, peer_address } = this.#parts.config.high_availability;
    const local = await state.localAddress();
    const at = peer_listen ?? { host: local, port: 0 };
    const port = await this.#peerPort.listen(at);
    return peer_address ?? { host: isWildcardAddress(at.host) ? local : at.host, port };
  }

  async #takePart(): Promise<void> {
    const { config, clock } = this.#parts;
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      try {
        await this.#takeTurn(this.#membership ?? (await this.#join()));
      } catch (error) {
        this.#report(error);
      }
      const waitMs = this.#membership ? POLL_MS : config.high_availability.lease / 5;
      await clock.sleep(waitMs, signal).catch(() => undefined);
    }
  }

  async #takeTurn({ state, election, candidate, firstEpoch }: Membership): Promise<void> {
    const { clock, log } = this.#parts;
    const lease = await election.look();
    const { epoch, holder } = lease;
    if (holder?.keyId !== undefined && epoch !== firstEpoch)
      this.#keyError = this.#hasOtherKey(holder) ? this.#otherKeyError(holder) : undefined;
    if (this.#keyError) throw this.#keyError;
    if (this.#finder.follow(lease) && holder) {
      const address = holder.address && formatHostPort(holder.address);
      log.info({ leader: holder.name, address, epoch }, 'following the leader');
    }
    if (this.#stopping.signal.aborted) return;
    const mayStand = clock.now() >= this.#standsFrom;
    if (holder || mayStand) this.#finder.problem = undefined;
    const term = mayStand ? await election.stand(candidate) : undefined;
    if (!term) return;
    this.#finder.follow({ ...lease, epoch: term.epoch, holder: candidate });
    try {
      await this.#lead(state, term);
    } catch (error) {
      // Another server may do better.
      this.#standsFrom = clock.now() + candidate.leaseMs;
      throw error;
    } finally {
      await term.resign();
    }
  }

  async #lead(state: SharedState, term: Term): Promise<void> {
    const { lead, log } = this.#parts;
    const { epoch, ended } = term;
    const store = await state.takeOver(term);
    const service = await lead({ store, mandate: term, ports: this.#peerPort.during(term) });
    log.info({ epoch }, 'this server leads');
    await Promise.race([abortOf(ended), abortOf(this.#stopping.signal, ended)]);
    if (ended.aborted) log.warn({ epoch }, messageOf(ended.reason));
    // Without the lease its runs can do nothing more, so the next term need not wait for them.
    const closed = service.close().catch((error: unknown) => log.error(messageOf(error)));
    await Promise.race([closed, abortOf(ended)]);
  }

  #hasOtherKey(holder: Holder | undefined): boolean {
    return holder?.keyId !== undefined && holder.keyId !== this.#parts.key.id;
  }

  #otherKeyError(holder: Holder): Error {
    const { key } = this.#parts;
    return invalid(
      `the key file ${key.path} differs from that of the leader, ${holder.name}; servers that share a database need the same key, so copy the leader's key_file here, unless its log says that secrets do not open with that key: then give it this one`,
    );
  }

  #report(error: unknown): void {
    if (this.#stopping.signal.aborted || this.#finder.problem === messageOf(error)) return;
    this.#finder.problem = messageOf(error);
    this.#parts.log.error(`cannot lead or follow, and will keep trying: ${messageOf(error)}`);
  }
}

async function abortOf(signal: AbortSignal, giveUp?: AbortSignal): Promise<void> {
  if (!signal.aborted) await once(signal, 'abort', { signal: giveUp }).catch(() => undefined);
}
