import type { HostPort } from '../../common/network/address.ts';
import type { Mandate } from './mandate.ts';
import type { Store } from './store.ts';

export interface Holder {
  /** For people: the machine and process. */
  name: string;
  /** How long the lease lasts after each renewal. Others go by this, whatever their own config says. */
  leaseMs: number;
  /** Of its key file. */
  keyId?: string;
  /** Where the other servers reach it. The command that moves the state has none. */
  address?: HostPort;
}

export interface Lease {
  stateId: string;
  epoch: number;
  /** Changes with each renewal. */
  beat: number;
  /** Unset once the lease was given back. */
  holder?: Holder;
}

/** What several servers have in common: a lease, and the state that its holder may write. */
export interface SharedState {
  /** Rejects as `invalid` once a newer release has changed the format. */
  readLease(): Promise<Lease>;
  /** Succeeds only if the lease is still exactly as it was `seen`. */
  claim(seen: Lease, epoch: number, holder: Holder): Promise<boolean>;
  /** False if the lease has gone on to another epoch. */
  renew(epoch: number, beat: number): Promise<boolean>;
  /** Does nothing if the lease has gone on to another epoch. */
  release(epoch: number): Promise<void>;

  /** For any server. It refuses writes. */
  readonly reader: Store;
  /** Once this resolves, no write of an earlier epoch lands. */
  takeOver(mandate: Mandate): Promise<Store>;

  /** This machine's address on the network that leads to the state. */
  localAddress(): Promise<string>;
  close(): Promise<void>;
}
