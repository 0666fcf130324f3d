/** One server's right to act for several, during one term as their leader. Once lost, it is lost for good. */
export interface Mandate {
  /** The same for all servers that share the state. */
  readonly stateId: string;
  /** Higher than that of any earlier term. */
  readonly epoch: number;
  /** Throws if the lease may have run out. It asks nobody, so it costs nothing. */
  assertHeld(): void;
  /** Renews the lease or rejects. For a change whose receiver knows nothing of epochs. */
  confirm(): Promise<void>;
  /** Ends the term, and gives the error that says so. */
  forfeit(reason: string): Error;
}
