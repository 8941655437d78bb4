import { backgroundTimer, type DatabaseHost, type Timer } from '../../adapter-api.js';

/** The backoff doubles with each failure in a row. */
const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 5000;

export function backoff(times: number, longest = LONGEST_PAUSE_MS): number {
  return times === 0 ? 0 : Math.min(longest, FIRST_PAUSE_MS * 2 ** (times - 1));
}

/** Runs a check in the background, one at a time. */
export class CheckSchedule {
  /** How many checks in a row have failed. */
  failures = 0;
  private notBefore = 0;
  private isRequested = false;
  private isClosed = false;
  private timer: Timer | undefined;
  private running: Promise<void> | undefined;

  /** @param done - Called after each check, with its error if it had one. */
  constructor(
    private readonly host: DatabaseHost,
    private readonly check: () => Promise<void>,
    private readonly done: (error: unknown) => void,
  ) {}

  get isBusy(): boolean {
    return this.isRequested || this.running !== undefined;
  }

  /** A check will begin after this call, once any pause is over. */
  request(): void {
    this.isRequested = true;
    if (this.running || this.timer || this.isClosed) return;
    const ms = this.notBefore - performance.now();
    if (ms <= 0) void this.run();
    else this.timer = this.host.detached(() => backgroundTimer(() => void this.run(), ms));
  }

  postpone(ms: number): void {
    this.notBefore = performance.now() + ms;
    this.stopTimer();
    if (this.isRequested) this.request();
  }

  /** Resolves after a check that began after this call. It waits for no pause, and never rejects. */
  async now(): Promise<void> {
    await this.running;
    if (!this.isClosed) await this.run();
  }

  close(): void {
    this.isClosed = true;
    this.stopTimer();
  }

  private stopTimer(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private run(): Promise<void> {
    if (this.running) return this.running;
    this.stopTimer();
    this.isRequested = false;
    // The first step waits a tick, so that the statement that asked for it is on its way.
    const running = async (): Promise<void> => {
      const error = await Promise.resolve()
        .then(this.check)
        .catch((thrown: unknown) => thrown);
      this.running = undefined;
      if (this.isClosed) return;
      this.failures = error ? this.failures + 1 : 0;
      if (error) this.notBefore = performance.now() + backoff(this.failures);
      this.done(error);
      if (this.isRequested) this.request();
    };
    return (this.running = this.host.detached(running));
  }
}
