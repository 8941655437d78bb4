/** About ten milliseconds on a heap of hundreds of MB. A name in an index counts 1, and its entry `ENTRY_EFFORT`. */
const STEP = 8000;
/** What each further piece of work may take, once others have used up the step before the process could do anything else. */
const REMAINDER = 1000;
export const ENTRY_EFFORT = 4;

/** Counts the work of removing entries, so that no one step blocks the process. It goes by no clock, and so is repeatable. */
export class Effort {
  spent = 0;
  private sharedStart: number | undefined = undefined;

  /** What `spent` will be at the end of a step that begins now. */
  get endOfStep(): number {
    return this.spent + STEP;
  }

  /** The same for work of which one call may bring many pieces, such as the writes of a transaction. */
  endOfSharedStep(): number {
    if (this.sharedStart === undefined) {
      this.sharedStart = this.spent;
      void Promise.resolve().then(() => (this.sharedStart = undefined));
    }
    return Math.max(this.sharedStart + STEP, this.spent + REMAINDER);
  }
}
