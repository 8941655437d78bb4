import { type Dependencies, obstacleLiftedBy } from '../dependencies/dependencies.js';
import type { Engine } from '../engine.js';
import { REGULAR_HIT, SOURCE_HIT, TRACKED_HIT } from '../loading/leases.js';
import { type Duration, POSITIVE_DURATION } from '../options/checks.js';
import { DEFAULT_TTL, parseTtl } from '../options/settings.js';
import { backgroundTimer, type Timer, unlessThrown } from '../support/async.js';
import { captureCaller } from '../support/context.js';
import { NONE } from '../support/none.js';
import { guard } from '../support/reporter.js';
import { type Capture, looseCopy } from '../values/capture.js';
import { firstDifference } from '../values/difference.js';
import { runLive, type RunOutcome } from './live-run.js';
import type { Runnable } from './run-queue.js';
import type { Subscriber } from './subscribers.js';

/** Where the cache cannot vouch for what a run read, it runs again after this long, and then at four times the last pause. */
const FIRST_RETRY_MS = 50;
/** A value that has expired, or never is fresh, must not make it spin. */
const SHORTEST_LIFE_MS = 1000;

export interface LiveOptions {
  /** It runs again after this long, for what the cache cannot see. A minute by default. */
  ttl?: Duration;
}

export const LIVE_OPTIONS = { ttl: POSITIVE_DURATION };

export interface LiveObserver {
  next(value: unknown): void;
  error(error: unknown): void;
  complete(): void;
  /** Asked before each run. A promise puts the run off, so that a slow client gets only the latest value. It must not reject. */
  whenReady?(): Promise<void> | undefined;
}

/** One subscription: it runs `work`, sends what is new, and waits for a write of what that has read. */
export class LiveResult implements Subscriber, Runnable {
  readonly details: { dependencies: Dependencies | undefined } = { dependencies: undefined };
  private state: 'due' | 'waiting' | 'ended' = 'waiting';
  private readonly asCaller = captureCaller();
  private readonly ttl: number;
  private sent: Capture | undefined = undefined;
  private timer: Timer | undefined = undefined;
  /** Above 0 while the cache cannot vouch for what it reads, as before a catalog is read, or on a standby that may lag. */
  private retryMs = 0;

  /** @param where - How an error names it. */
  constructor(
    private readonly engine: Engine,
    private readonly work: () => unknown,
    private readonly observer: LiveObserver,
    { ttl }: LiveOptions,
    private readonly where: string,
  ) {
    this.ttl = parseTtl(ttl) ?? DEFAULT_TTL;
    engine.subscribers.all.add(this);
    if (engine.subscribers.isClosed) this.complete();
    else this.schedule();
  }

  onWrite(): void {
    if (this.state === 'waiting' && this.details.dependencies !== undefined) this.runAgain();
  }

  complete(): void {
    if (this.unsubscribe()) this.tell(() => this.observer.complete());
  }

  /** Says whether it was still subscribed. */
  unsubscribe(): boolean {
    const { subscribers } = this.engine;
    this.stopWaiting();
    this.state = 'ended';
    this.sent = undefined;
    subscribers.queue.remove(this);
    return subscribers.all.delete(this);
  }

  run(): Promise<void> {
    return this.asCaller(() =>
      runLive(this.engine, this.work, this.where, (outcome) => this.take(outcome)).catch(
        (error: unknown) => {
          if (this.unsubscribe()) this.tell(() => this.observer.error(error));
        },
      ),
    );
  }

  private take(outcome: RunOutcome): void {
    if (this.state !== 'ended' && !outcome.mayBeUncommitted) this.sendIfNew(outcome.value);
    // The observer may have written, or unsubscribed.
    if (this.state !== 'ended') this.wait(outcome);
  }

  private wait({ read, isOutdated, mayBeUncommitted }: RunOutcome): void {
    const { subscribers, clock, ports, leases } = this.engine;
    const isSure = !mayBeUncommitted && obstacleLiftedBy(read, 'none') === undefined;
    this.retryMs = isSure ? 0 : Math.max(FIRST_RETRY_MS, 4 * this.retryMs);
    this.state = 'waiting';
    // Both connect the buses on which the writes of other instances come.
    ports.onSubscribed();
    leases.ask(REGULAR_HIT | SOURCE_HIT | TRACKED_HIT, read.sources);
    if (isOutdated()) return this.runAgain();
    this.details.dependencies = read;
    for (const name of read.names) subscribers.byName.add(name, this);
    const life = Math.max(SHORTEST_LIFE_MS, read.expiresAt - clock.now());
    this.scheduleIn(Math.min(this.ttl, life, this.retryMs || Infinity));
  }

  /** A statement that the cache cannot read counts as a write, so such runs could set each other off without a pause. */
  private runAgain(): void {
    if (this.retryMs === 0) return this.schedule();
    this.stopWaiting();
    this.scheduleIn((this.retryMs = FIRST_RETRY_MS));
  }

  private scheduleIn(ms: number): void {
    if (ms !== Infinity) this.timer = backgroundTimer(() => this.schedule(), ms);
  }

  private schedule(): void {
    this.stopWaiting();
    this.state = 'due';
    const enqueue = (): void => {
      if (this.state === 'due') this.engine.subscribers.queue.add(this);
    };
    const ready = this.observer.whenReady?.();
    if (ready === undefined) enqueue();
    else void ready.then(enqueue);
  }

  private stopWaiting(): void {
    const { details } = this;
    clearTimeout(this.timer);
    for (const name of details.dependencies?.names ?? NONE)
      this.engine.subscribers.byName.remove(name, this);
    this.timer = details.dependencies = undefined;
  }

  /** It keeps a copy, as the observer may change the value. One that has no faithful copy counts as new. */
  private sendIfNew(value: unknown): void {
    const { sent } = this;
    const { immutable } = this.engine.types.registry;
    const isSame = (): boolean =>
      firstDifference(sent?.value, value, immutable, true) === undefined;
    if (sent !== undefined && sent.fault === undefined && unlessThrown(isSame)) return;
    this.sent = looseCopy(value);
    this.tell(() => this.observer.next(value));
  }

  private tell(call: () => void): void {
    guard(call, this.engine.reporter.error);
  }
}
