import { type Basis, type Condition, NONE } from '../entries/entry.js';
import { EVERYTHING, tagName, widen } from '../keys/names.js';
import type { Tags } from '../options/cache-options.js';
import { checkValue, STRINGS } from '../options/checks.js';
import { defer, type Deferred, isThenable } from '../support/async.js';
import { currentFrame, firstOpen, type Frame, runInFrame } from '../support/context.js';

/** Past this many names, a load depends on whole types and tables instead. */
export const MAX_NAMES = 2000;
const MAX_DESCRIPTIONS = 100;

/** What keeps a load from being cached: nothing mends `'never'`, a `vary` mends `'vary'`, an own ttl `'ttl'`. */
export type Caveat = 'never' | 'vary' | 'ttl';

/** Timers and sockets keep a frame alive, so it lets go of its reading at the end. */
class ReadingFrame implements Frame {
  open = true;
  outer: Frame | undefined = currentFrame();

  constructor(public reading: Reading | undefined) {}
}

/** The readings that are open, in all registries. While there is none, no read looks at its context. */
export const openReadings = { count: 0 };

/** The innermost open reading around the caller that passes `test`. */
export function readingAround(test?: (reading: Reading) => unknown): Reading | undefined {
  if (openReadings.count === 0) return undefined;
  for (let frame = currentFrame(); frame !== undefined; frame = firstOpen(frame.outer)) {
    if (frame instanceof ReadingFrame && (test === undefined || test(frame.reading as Reading)))
      return frame.reading;
  }
  return undefined;
}

/** Adds tags to the tracked loads that are running around the call. Elsewhere it does nothing. */
export function dependsOn(tags: Tags): void {
  checkValue('dependsOn', 'the tags', tags, STRINGS);
  readingAround((reading) => reading.tag([tags].flat().map(tagName)));
}

/** Gathers all that one run of a method reads. Once it is closed, it takes in nothing more. */
export class Reading {
  readonly names = new Set<string>();
  /** Those of the names that `dependsOn` gave. */
  readonly tags = new Set<string>();
  readonly descriptions = new Set<string>();
  readonly conditions: Condition[] = [];
  /** Each with the advice that the user gets, if any. */
  readonly caveats = new Map<Caveat, string | undefined>();
  /** When the first of the values that it read expires. */
  until = Infinity;
  /** The write log's position when the oldest thing that it read was current, if that is before its start. */
  since = Infinity;
  /** Whether it has read anything whose writes the cache can see. */
  hasSeen = false;
  /** The readings that cannot end before this one has. */
  private readonly waiters = new Set<Reading>();
  private readonly frame: ReadingFrame = new ReadingFrame(this);
  private release: Deferred<void> | undefined;
  private isWide = false;

  /**
   * @param peers - The open readings of its registry.
   * @param isCheck - Whether it verifies a hit, so that nothing inside it comes from the cache.
   */
  constructor(
    readonly peers: Set<Reading>,
    readonly isCheck: boolean,
  ) {
    peers.add(this);
    openReadings.count++;
  }

  get open(): boolean {
    return this.frame.open;
  }

  get isAwaited(): boolean {
    return this.release !== undefined;
  }

  /** A lazy thenable does its work when asked for its result, so it is asked inside. */
  run(work: () => unknown): unknown {
    return runInFrame(this.frame, () => {
      const result = work();
      return isThenable(result) ? Promise.resolve(result) : result;
    });
  }

  close(): void {
    const { frame } = this;
    if (!frame.open) return;
    frame.open = false;
    frame.reading = undefined;
    frame.outer = firstOpen(frame.outer);
    this.peers.delete(this);
    this.waiters.clear();
    openReadings.count--;
  }

  depend(names: Iterable<string>, description?: string): void {
    if (!this.open) return;
    const before = this.names.size;
    this.beware(names);
    this.hasSeen ||= this.names.size !== before;
    if (description !== undefined && this.descriptions.size < MAX_DESCRIPTIONS)
      this.descriptions.add(description);
  }

  /** `depend`, for names that may or may not concern what it read. */
  beware(names: Iterable<string>): void {
    if (!this.open) return;
    for (const name of names)
      if (name !== EVERYTHING) this.names.add(this.isWide ? widen(name) : name);
    if (this.names.size > MAX_NAMES) this.widen();
  }

  tag(names: readonly string[]): void {
    this.depend(names);
    if (this.open && !this.isWide) for (const name of names) this.tags.add(name);
  }

  widen(): void {
    if (this.isWide) return;
    const names = Array.from(this.names, widen);
    this.isWide = true;
    this.names.clear();
    this.tags.clear();
    for (const name of names) this.names.add(name);
    this.descriptions.add('whole types and tables, as it read too much to keep apart');
  }

  expireAt(time: number): void {
    if (this.open && time < this.until) this.until = time;
  }

  beganAt({ position }: { readonly position: number }): void {
    if (this.open && position < this.since) this.since = position;
  }

  caveat(caveat: Caveat, advice?: string): void {
    if (this.open) this.caveats.set(caveat, this.caveats.get(caveat) ?? advice);
  }

  require(condition: Condition): void {
    const { vary, instance, variant } = condition;
    const isSame = (other: Condition): boolean =>
      other.vary === vary && other.instance === instance && other.variant === variant;
    if (this.open && !this.conditions.some(isSame)) this.conditions.push(condition);
  }

  /** Takes on what a value stands on, beside its names. */
  inherit({
    conditions,
    descriptions,
  }: Pick<Basis, 'conditions'> & { descriptions: Iterable<string> }): void {
    for (const condition of conditions) this.require(condition);
    for (const description of descriptions) this.depend(NONE, description);
  }

  /** Takes on all of a run of the method that was made for this load, and perhaps for others. */
  merge(run: Reading): void {
    this.beware(run.names);
    this.hasSeen ||= run.hasSeen;
    this.tag([...run.tags]);
    this.inherit(run);
    this.expireAt(run.until);
    this.beganAt({ position: run.since });
    for (const [caveat, advice] of run.caveats) this.caveat(caveat, advice);
  }

  holdUp(waiter: Reading | undefined): void {
    if (waiter !== undefined && this.open) this.waiters.add(waiter);
  }

  /** Whether `other` is this one, or cannot end before it. To wait for `other` would be a deadlock. */
  holdsUp(other: Reading): boolean {
    const found = new Set<Reading>([this]);
    for (const reading of found) for (const waiter of reading.waiters) found.add(waiter);
    return found.has(other);
  }

  /** Resolves if those who wait for it are to stop waiting. */
  released(): Promise<void> {
    return (this.release ??= defer()).promise;
  }

  releaseWaiters(): void {
    this.release?.resolve();
    this.release = undefined;
  }
}
