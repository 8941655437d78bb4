import {
  DATABASE,
  type DatabaseHost,
  type PartHealth,
  UNCACHEABLE,
  type WatchedLoad,
} from '../../core/ports/cache-database.js';
import { backgroundTimer, defer, type Timer } from '../../core/support/async.js';
import { Alarm } from './alarm.js';
import { type Coverage, judgeCoverage, type TableName } from './coverage.js';
import type { FeedDriver } from './feed-driver.js';
import type { FeedSettings } from './feed-options.js';
import { Follower } from './follower.js';
import { Leader } from './leader.js';
import { Channel, type FeedNote } from './notes.js';
import { type FlushCause, ReplicationSession } from './replication-session.js';
import { SlotHeldUp, slotName, SlotTaken } from './slot.js';
import { Trust } from './trust.js';

const FIRST_RETRY_MS = 50;
const LAST_RETRY_MS = 2000;
const AWAITED_RETRY_MS = 200;
const LONGEST_SLOT_WAIT_MS = 600_000;
const CLOSED = 'The cache registry is closed, so its feed has stopped.';
const HOLDER_IS_SILENT =
  "Another instance has the feed's slot, and has not been heard on the bus within maxStaleness.";

/** The feed from one `start` to its `close`. */
class Run {
  readonly alarm = new Alarm();
  readonly firstContact = defer();
  session: ReplicationSession | undefined;
  holder: Leader | undefined;
  timer: Timer | undefined;
  retryMs = FIRST_RETRY_MS;
}

/** Follows the database's log for one registry: by itself, or through the instance that does. */
export class Feed {
  private readonly trust: Trust;
  private readonly pace: number;
  private readonly sharedSlot: string | undefined;
  private readonly channel: Channel | undefined;
  private readonly follower: Follower | undefined;
  private coverage: Coverage | undefined;
  private run: Run | undefined;
  private isClosed = false;

  constructor(
    private readonly settings: FeedSettings,
    private readonly host: DatabaseHost,
    private readonly driver: FeedDriver,
  ) {
    const { peers } = host;
    this.trust = new Trust(settings, host);
    // A confirmation must last until the next. A follower's is two rounds old when it comes.
    this.pace = Math.min(settings.maxStaleness, 2000) / (peers ? 8 : 4);
    if (peers === undefined) return;
    const { database = '' } = driver.createClient({ connectionString: settings.url });
    this.sharedSlot = slotName([peers.namespace, database, settings.publication]);
    this.channel = new Channel(peers, this.sharedSlot);
    this.follower = new Follower(this.channel, {
      learned: (coverage, cause): void => this.learned(coverage, cause),
      covers: (coverage): void => void (this.coverage = coverage),
      confirmed: (since): void => this.confirmed(since),
      vacated: (): void => this.vacated(),
    });
    this.channel.listen((note, sentAfter) => this.hear(note, sentAfter));
  }

  /** Connects, also after a `close`. Resolves at the first confirmation or failure. */
  start(): Promise<void> {
    this.isClosed = false;
    if (this.run) return this.run.firstContact.promise;
    const run = (this.run = new Run());
    this.host.detached(() => {
      this.follower?.ask();
      if (this.follower) this.keepAsking(run, this.follower);
      this.keepHolding(run).catch((error: unknown) => this.host.error(error));
    });
    return run.firstContact.promise;
  }

  /** Resolves once all that was committed before has counted. It may call `schemaChanged`. */
  sync(): Promise<void> {
    if (this.isClosed) return Promise.reject(new Error(CLOSED));
    const confirmed = this.host.detached(() => this.trust.wait());
    void this.start();
    this.run?.session?.hurry();
    this.run?.alarm.wake();
    if (!this.run?.holder) this.follower?.ask();
    return confirmed;
  }

  close(): void {
    const { run } = this;
    this.isClosed = true;
    this.run = this.coverage = undefined;
    this.trust.withdraw(new Error(CLOSED));
    this.follower?.reset();
    if (run === undefined) return;
    run.session?.end(undefined);
    run.holder?.leave();
    run.alarm.wake();
    run.firstContact.resolve();
    clearTimeout(run.timer);
  }

  health(): PartHealth {
    return this.trust.health();
  }

  /**
   * Gives a load the caveat that one of its statements earns, if the feed does not cover it.
   * @param tables - The relations that it read, or nothing if that is not known.
   * @param database - What `DATABASE_IDENTITY` gives where the statement went.
   */
  judge(load: WatchedLoad, tables: Iterable<TableName> | undefined, database: string): void {
    if (this.coverage === undefined || this.trust.isRefused) load.add(UNCACHEABLE);
    else judgeCoverage(this.coverage, load, tables, database);
  }

  /** Takes the slot whenever nobody else is heard to have it. */
  private async keepHolding(run: Run): Promise<void> {
    const firstSlotWaitMs = 2 * this.settings.patience;
    let slotWaitMs = firstSlotWaitMs;
    while (this.run === run) {
      if (this.follower?.hearsHolder) {
        run.retryMs = AWAITED_RETRY_MS;
      } else {
        const isHeldUp = (await this.attempt(run, slotWaitMs)) instanceof SlotHeldUp;
        // Where long transactions overlap all day, only a longer wait gets through.
        slotWaitMs = isHeldUp ? Math.min(LONGEST_SLOT_WAIT_MS, 2 * slotWaitMs) : firstSlotWaitMs;
        if (this.run !== run) return;
      }
      // Instances that lost the database together should not all come back in one millisecond.
      const ms = this.trust.isAwaited ? Math.min(run.retryMs, AWAITED_RETRY_MS) : run.retryMs;
      await run.alarm.wait(ms * (0.5 + Math.random() / 2));
      run.retryMs = Math.min(LAST_RETRY_MS, 2 * run.retryMs);
    }
  }

  /** Holds the feed for as long as it can, and gives the reason why it does not any more. */
  private async attempt(run: Run, slotWaitMs: number): Promise<unknown> {
    const began = performance.now();
    let hasHeld = false;
    let error: unknown;
    try {
      run.session = this.newSession(run, slotWaitMs, () => (hasHeld = true));
      error = await run.session.run();
    } catch (thrown) {
      error = thrown;
    }
    if (this.run !== run) return error;
    run.holder?.leave();
    run.session = run.holder = undefined;
    if (hasHeld) this.trust.lose();
    if (error instanceof SlotTaken) {
      this.trust.explain(HOLDER_IS_SILENT);
    } else if (!this.follower?.hearsHolder) {
      if (!(error instanceof SlotHeldUp)) this.trust.fail(error, began);
      run.firstContact.resolve();
    }
    return error;
  }

  private newSession(run: Run, slotWaitMs: number, held: () => void): ReplicationSession {
    const { settings, host, driver, pace, channel } = this;
    const holder = channel && new Leader(channel, () => session.hurry());
    const session: ReplicationSession = new ReplicationSession(
      {
        settings,
        host,
        driver,
        pace,
        slot: this.sharedSlot ?? slotName(),
        delayed: (reason) => this.trust.explain(reason),
        learned: (coverage, cause) => {
          held();
          this.follower?.reset();
          run.holder = holder;
          holder?.learned(coverage);
          this.learned(coverage, cause);
        },
        beginRound: () => {
          const since = performance.now();
          const beat = holder?.beginRound();
          return () => {
            run.retryMs = FIRST_RETRY_MS;
            beat?.();
            this.confirmed(since);
          };
        },
      },
      slotWaitMs,
    );
    return session;
  }

  /** A question may be lost, and the holder's own pace may be too slow for this `maxStaleness`. */
  private keepAsking(run: Run, follower: Follower): void {
    run.timer = backgroundTimer(() => {
      const isRunningOut = follower.hearsHolder && this.trust.age > this.settings.maxStaleness / 2;
      if (!run.holder && (isRunningOut || this.trust.isAwaited)) follower.ask();
      this.keepAsking(run, follower);
    }, this.pace);
  }

  private hear(note: FeedNote, sentAfter: number): void {
    if (this.run) (this.run.holder ?? this.follower)?.hear(note, sentAfter);
  }

  private learned(coverage: Coverage | undefined, cause: FlushCause): void {
    this.coverage = coverage;
    this.driver.schemaChanged();
    this.host.write([DATABASE], { remote: true, quiet: true, cause });
  }

  private confirmed(since: number): void {
    this.trust.confirm(since);
    this.run?.firstContact.resolve();
  }

  private vacated(): void {
    this.trust.lose();
    this.run?.alarm.wake();
  }
}
