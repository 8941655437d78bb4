import type { CacheType } from '../caches/cache-type.js';
import type { Enclosure } from '../support/context.js';
import type { Write } from '../writes/write.js';

/** The writes that a write method will make, worked out from its arguments before it runs. */
export interface WritePlan {
  /** Names the method and its decorators in the report. */
  readonly source: string;
  readonly types: readonly CacheType[];
  succeeded(result: unknown): Write[];
  failed(): Write[];
}

/** One call of `transaction`, or one write method. Inner scopes share the outer's transaction. */
export class Scope<Transaction> implements Enclosure {
  open = true;
  failed = false;
  /** Whether it sent a statement to a watched database. Its puts then only invalidate. */
  hasSentStatement = false;

  /**
   * @param keeper - Tells this registry's scopes apart from others in the same context.
   * @param openedAt - The tick at which it opened, on the counter that also orders journal steps.
   */
  constructor(
    readonly keeper: object,
    public transaction: Transaction,
    public parent: Scope<Transaction> | undefined,
    readonly openedAt: number,
    public plan: WritePlan | undefined,
  ) {}

  /** The scope whose outcome decides if this one's work is kept. Success defers to the parent. */
  get owner(): Scope<Transaction> {
    return this.open || this.failed || this.parent === undefined ? this : this.parent.owner;
  }

  /** Re-parents this scope past any outer scopes that have already ended. */
  skipEndedParents(): void {
    while (this.parent !== undefined && !this.parent.open) this.parent = this.parent.parent;
  }

  /** Promises and timers keep an ended scope alive, so this releases the method's arguments. */
  close(failed: boolean): void {
    this.open = false;
    this.failed = failed;
    this.plan = undefined;
    this.skipEndedParents();
  }
}
