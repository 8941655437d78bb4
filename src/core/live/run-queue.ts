import { backgroundTimer, sleep } from '../support/async.js';
import { runInNoContext } from '../support/context.js';

/** After so many runs in a row, which may all be hits, a worker lets the process do something else. */
const RUNS_PER_STEP = 25;
/** A run that takes longer may hang, and no longer keeps the others waiting. */
const LONGEST_TURN_MS = 30_000;

export interface Runnable {
  /** Never rejects. */
  run(): Promise<void>;
}

/** Runs what is added in order, a few at a time, and never before the caller's own step has ended. */
export class RunQueue {
  private readonly waiting = new Set<Runnable>();
  private workers = 0;

  constructor(private readonly limit: number) {}

  add(job: Runnable): void {
    this.waiting.add(job);
    if (this.workers < this.limit) void runInNoContext(() => this.work());
  }

  remove(job: Runnable): void {
    this.waiting.delete(job);
  }

  private async work(): Promise<void> {
    this.workers++;
    await Promise.resolve();
    let runs = 0;
    // A set's loop also visits what is added meanwhile, and skips what another worker has taken.
    for (const job of this.waiting) {
      this.waiting.delete(job);
      await turnOf(job);
      if (++runs % RUNS_PER_STEP === 0) await sleep(0);
    }
    this.workers--;
  }
}

function turnOf(job: Runnable): Promise<void> {
  return new Promise((resolve) => {
    const timer = backgroundTimer(resolve, LONGEST_TURN_MS);
    void job.run().then(() => (clearTimeout(timer), resolve()));
  });
}
