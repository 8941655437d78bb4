/** Carries writes between instances. `redisBus` makes one. */
export interface CacheBus {
  /** How long hits are still served after the last `confirm`, in milliseconds, or `Infinity`. */
  readonly maxStaleness: number;
  /** Identifies the channel: equal on all instances that share it, and on no others. */
  readonly name?: string;
  /**
   * @internal The registry did not ask for it: a database has brought it. It confirms only when something is
   * published, is closed while the app is idle, and never stands between a caller and a value that was `set`.
   */
  readonly isOnDemand?: boolean;
  /** Must not throw or wait: the connection keeps trying by itself until it is closed. */
  connect(receiver: BusReceiver): BusConnection;
}

/** The callbacks through which a bus reports to the registry. */
export interface BusReceiver {
  /** Called for each payload published since the last `gap`, this instance's too, in one order for all instances. */
  receive(payload: string): void;
  /**
   * Payloads may have been missed. The first contact is also a gap.
   * @param isAlone - The bus knows that no other instance is connected, so nobody has to be waited for.
   */
  gap(isAlone?: boolean): void;
  /** Everything that was published until `ageMs` ago has been received. */
  confirm(ageMs: number): void;
  /** The bus cannot be read for now. */
  fail(error: unknown): void;
}

/** One registry's connection to a bus. */
export interface BusConnection {
  /** Resolves once others can receive the payload. Rejects in bounded time if they cannot. */
  publish(payload: string): Promise<void>;
  /** Resolves once everything published before this call has been received. */
  catchUp(): Promise<void>;
  /** Frees every handle at once. */
  close(): void;
}
