import type { Reply } from '../drivers/exchange.js';
import type { Control } from '../sql/statement.js';

/** Counts the advisory locks that a connection may hold. A rollback releases none of them. */
export class AdvisoryLocks {
  private count = 0;

  get mayHoldAny(): boolean {
    return this.count > 0;
  }

  /** @param reply - Undefined if the statement failed, or its reply cannot be told from another's. */
  apply({ kind }: Control, reply: Reply | undefined): void {
    const result = reply?.rows?.[0]?.[0];
    if (kind === 'lock' || (kind === 'try lock' && result !== 'f')) this.count++;
    else if (kind === 'unlock' && result === 't') this.count = Math.max(0, this.count - 1);
    else if (kind === 'unknown locks' || kind === 'anything') this.count = Infinity;
    else if (reply && (kind === 'unlock all' || kind === 'discard all')) this.count = 0;
  }
}
