/** What a hit earns, in stored results. So all are stored while one call in four is a hit. */
const EARNED_BY_HIT = 3;
/** One call in so many is stored whatever becomes of the others, so that a change shows. */
export const SAMPLE_EVERY = 32;
/** So many can be stored in a row with no hit, as at the start. */
const MOST_CREDIT = 500;
/** To track and store a result takes about as long as a load of this length saves. */
const CHEAP_LOAD_MS = 1;

/**
 * Whether storing pays for one method or statement. Each result that is stored costs credit, and each hit earns
 * some. The slower its loads, the less a result costs, so that those of a slow one are always stored.
 */
export class Payoff {
  private credit = MOST_CREDIT;
  private hitsPaid = 0;
  /** A busy process makes loads look slow, so the mean would not do. */
  private fastestMs = Infinity;

  noteLoad(ms: number): void {
    if (ms < this.fastestMs) this.fastestMs = ms;
  }

  /** A caller has shared another's load. */
  noteJoin(): void {
    this.credit += EARNED_BY_HIT;
  }

  /**
   * Call it once for each miss.
   * @param hits - All so far.
   */
  allowsStoring(hits: number): boolean {
    const earned = EARNED_BY_HIT * (hits - this.hitsPaid) + 1 / SAMPLE_EVERY;
    const price = CHEAP_LOAD_MS / Math.max(CHEAP_LOAD_MS, this.fastestMs);
    this.hitsPaid = hits;
    this.credit = Math.min(MOST_CREDIT, this.credit + earned);
    if (this.credit < price) return false;
    this.credit -= price;
    return true;
  }
}
