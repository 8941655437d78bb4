import { ignore } from '../core/support/async.js';
import { after, BEAT_MS, busTime } from './timing.js';

/** How long after a read or a write the instance keeps announcing itself, so that the next one need not wait. */
const LINGER_MS = 10_000;
/** After this long with no use, an on-demand bus is closed. */
const IDLE_MS = 120_000;
/** The same for a further database's, since there may be one for each tenant. */
const SCOPED_IDLE_MS = 20_000;
const SLOW_BEAT_MS = 1000;

/** What an instance has done lately. `'other'` is any further sign of life, such as a statement. */
export type BusUse = 'async read' | 'sync read' | 'write' | 'other';

/** Remembers how a bus was last used, and beats while that is recent. An idle instance has no timer. */
export class Activity {
  private readonly usedAt: Record<BusUse, number> = {
    'async read': -Infinity,
    'sync read': -Infinity,
    write: -Infinity,
    other: -Infinity,
  };
  isScoped = false;
  private lastAt = -Infinity;
  private wake: (() => void) | undefined;

  /** @param beat - Returns whether it needs another although the instance is idle. */
  constructor(private readonly beat: () => boolean) {
    // The loop starts here, so that it retains no caller's async context.
    void this.run();
  }

  get isIdle(): boolean {
    return busTime() - this.lastAt >= (this.isScoped ? SCOPED_IDLE_MS : IDLE_MS);
  }

  isRecent(use: BusUse): boolean {
    return busTime() - this.usedAt[use] < LINGER_MS;
  }

  /** Says whether this use is news. */
  note(use: BusUse): boolean {
    const isNews = !this.isRecent(use);
    this.lastAt = this.usedAt[use] = busTime();
    if (isNews) this.wake?.();
    return isNews;
  }

  private async run(): Promise<never> {
    for (let needsBeat = false; ; needsBeat = this.beat() || !this.isIdle) {
      const isBusy = busTime() - this.lastAt < LINGER_MS;
      await new Promise<void>((resolve) => {
        const cancel = needsBeat ? after(isBusy ? BEAT_MS : SLOW_BEAT_MS, resolve) : ignore;
        this.wake = isBusy && needsBeat ? undefined : (): void => (cancel(), resolve());
      });
    }
  }
}
