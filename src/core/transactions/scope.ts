import type { CacheType } from '../caches/cache-type.js';
import { currentFrame, firstOpen, type Frame } from '../support/context.js';
import type { Write } from '../writes/write.js';

/** What a write method will tell the cache, worked out from its arguments before it runs. */
export interface WritePlan {
  readonly types: readonly CacheType[];
  succeeded(result: unknown): Write[];
  failed(): Write[];
}

/** One call of `transaction`, or one write method. Inner scopes share the outer's transaction. */
export class ScopeFrame<Transaction> implements Frame {
  open = true;
  failed = false;
  /** Whether it sent a statement to a watched database, which alone knows what came of that. */
  hasSentStatement = false;
  outer: Frame | undefined = currentFrame();

  /**
   * @param keeper - Tells this registry's scopes from those of others in the same context.
   * @param openedAt - On the same count as the steps of a transaction.
   */
  constructor(
    readonly keeper: object,
    public transaction: Transaction,
    public parent: ScopeFrame<Transaction> | undefined,
    readonly openedAt: number,
    public plan: WritePlan | undefined,
  ) {}

  /** The scope whose outcome decides about this one's work: a scope that succeeds hands it up. */
  get owner(): ScopeFrame<Transaction> {
    return this.open || this.failed || this.parent === undefined ? this : this.parent.owner;
  }

  /** Links this scope past the outer ones that have ended before it. */
  skipEndedParents(): void {
    while (this.parent !== undefined && !this.parent.open) this.parent = this.parent.parent;
  }

  /** Promises and timers keep an ended scope alive, so it lets go of the method's arguments. */
  close(failed: boolean): void {
    this.open = false;
    this.failed = failed;
    this.plan = undefined;
    this.outer = firstOpen(this.outer);
    this.skipEndedParents();
  }
}
