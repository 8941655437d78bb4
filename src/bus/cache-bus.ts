/** Carries writes between instances. `redisBus` makes one. */
export interface CacheBus {
  /** How long hits are still served after the last `confirm`, in milliseconds, or `Infinity`. */
  readonly maxStaleness: number;
  /** Identifies the channel: equal on all instances that share it, and on no others. */
  readonly name?: string;
  /** Must not throw or wait: the connection keeps trying by itself until it is closed. */
  connect(receiver: BusReceiver): BusConnection;
}

/** The callbacks through which a bus reports to the registry. */
export interface BusReceiver {
  /** Called for each payload published since the last `gap`, in order, this instance's too. */
  receive(payload: string): void;
  /** Payloads may have been missed. The first contact is also a gap. */
  gap(): void;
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
