import { sleep } from '../support/async.js';
import { runInNoContext } from '../support/context.js';

/** After so many runs, which may all have been hits, the process gets to do something else. */
const RUNS_PER_STEP = 100;

export interface Runnable {
  /** Never rejects. */
  run(): Promise<void>;
}

/** Runs what is added in order, a few at a time, and never before the caller's own step has ended. */
export class RunQueue {
  private readonly waiting = new Set<Runnable>();
  private workers = 0;
  private runs = 0;
  private pause: Promise<void> | undefined = undefined;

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
    await this.pause;
    // A set's loop also visits what is added meanwhile, and skips what another worker has taken.
    for (const job of this.waiting) {
      this.waiting.delete(job);
      if (++this.runs % RUNS_PER_STEP === 0) this.pause = sleep(0);
      await job.run();
      await this.pause;
    }
    this.workers--;
  }
}
