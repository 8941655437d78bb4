import {
  backgroundTimer,
  DATABASE,
  type DatabaseHost,
  defer,
  type PartHealth,
  type Timer,
  UNCACHEABLE,
  type WatchedLoad,
} from '../../adapter-api.js';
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
const LEADER_IS_SILENT =
  "Another instance has the feed's slot, and has not been heard on the bus within maxStaleness.";

/** The feed from one `start` to its `close`. */
class Run {
  readonly alarm = new Alarm();
  readonly firstContact = defer();
  session: ReplicationSession | undefined;
  leader: Leader | undefined;
  timer: Timer | undefined;
  retryMs = FIRST_RETRY_MS;
}

/** Follows the database's log for one registry: directly, or as a follower of the leader. */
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
    // A confirmation must last until the next one, and a follower's arrives two rounds old.
    this.pace = Math.min(settings.maxStaleness, 2000) / (peers ? 8 : 4);
    if (peers === undefined) return;
    const { database = '' } = driver.createClient(settings.connection);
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

  /** Resolves once every earlier commit has been applied. It may call `schemaChanged`. */
  sync(): Promise<void> {
    if (this.isClosed) return Promise.reject(new Error(CLOSED));
    const confirmed = this.host.detached(() => this.trust.wait());
    void this.start();
    this.run?.session?.hurry();
    this.run?.alarm.wake();
    if (!this.run?.leader) this.follower?.ask();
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
    run.leader?.leave();
    run.alarm.wake();
    run.firstContact.resolve();
    clearTimeout(run.timer);
  }

  health(): PartHealth {
    return this.trust.health();
  }

  /**
   * Adds an obstacle to a load if the feed does not cover one of its statements.
   * @param tables - The relations that the statement read, or undefined if they are unknown.
   * @param database - The `DATABASE_IDENTITY` of the database that ran the statement.
   */
  judge(
    load: Pick<WatchedLoad, 'add'>,
    tables: Iterable<TableName> | undefined,
    database: string,
  ): void {
    if (this.run === undefined && !this.isClosed) void this.start();
    if (this.coverage === undefined || this.trust.isRefused) load.add(UNCACHEABLE);
    else judgeCoverage(this.coverage, load, tables, database);
  }

  /** Tries to take the slot whenever no leader is heard on the bus. */
  private async keepHolding(run: Run): Promise<void> {
    const firstSlotWaitMs = 2 * this.settings.patience;
    let slotWaitMs = firstSlotWaitMs;
    while (this.run === run) {
      if (this.follower?.hearsHolder) {
        run.retryMs = AWAITED_RETRY_MS;
      } else {
        const isHeldUp = (await this.attempt(run, slotWaitMs)) instanceof SlotHeldUp;
        // If long transactions always overlap, only a longer wait lets the slot be created.
        slotWaitMs = isHeldUp ? Math.min(LONGEST_SLOT_WAIT_MS, 2 * slotWaitMs) : firstSlotWaitMs;
        if (this.run !== run) return;
      }
      // Jitter, so that instances that lost the database together do not all reconnect at once.
      const ms = this.trust.isAwaited ? Math.min(run.retryMs, AWAITED_RETRY_MS) : run.retryMs;
      await run.alarm.wait(ms * (0.5 + Math.random() / 2));
      run.retryMs = Math.min(LAST_RETRY_MS, 2 * run.retryMs);
    }
  }

  /** Runs one replication session until it ends, and returns the error that ended it. */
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
    run.leader?.leave();
    run.session = run.leader = undefined;
    if (hasHeld) this.trust.lose();
    if (error instanceof SlotTaken) {
      this.trust.explain(LEADER_IS_SILENT);
    } else if (!this.follower?.hearsHolder) {
      if (!(error instanceof SlotHeldUp)) this.trust.fail(error, began);
      run.firstContact.resolve();
    }
    return error;
  }

  private newSession(run: Run, slotWaitMs: number, held: () => void): ReplicationSession {
    const { settings, host, driver, pace, channel } = this;
    const leader = channel && new Leader(channel, () => session.hurry());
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
          run.leader = leader;
          leader?.learned(coverage);
          this.learned(coverage, cause);
        },
        beginRound: () => {
          const since = performance.now();
          const sendHeartbeat = leader?.beginRound();
          return () => {
            run.retryMs = FIRST_RETRY_MS;
            sendHeartbeat?.();
            this.confirmed(since);
          };
        },
      },
      slotWaitMs,
    );
    return session;
  }

  /** Asks for heartbeats: a request can be lost, or the leader too slow for our `maxStaleness`. */
  private keepAsking(run: Run, follower: Follower): void {
    run.timer = backgroundTimer(() => {
      const isRunningOut = follower.hearsHolder && this.trust.age > this.settings.maxStaleness / 2;
      if (!run.leader && (isRunningOut || this.trust.isAwaited)) follower.ask();
      this.keepAsking(run, follower);
    }, this.pace);
  }

  private hear(note: FeedNote, sentAfter: number): void {
    if (this.run) (this.run.leader ?? this.follower)?.hear(note, sentAfter);
  }

  private learned(coverage: Coverage | undefined, cause: FlushCause): void {
    this.coverage = coverage;
    this.driver.schemaChanged();
    this.host.write([DATABASE], { source: 'the feed', remote: true, quiet: true, cause });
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
