import { isAnyTouched, type Masks } from './masks.js';

/** The most writes of a generation. The log keeps two generations: the current and the previous. */
const GENERATION = 20_000;
/** A write of many rows has many names, so a generation also ends at this many names. */
const GENERATION_NAMES = 400_000;

/** The author of a write that belongs to no open transaction. */
export const ANYONE = 0;
/** The author of a refresh outside a transaction. It outdates loads, but not other refreshes. */
export const REFRESH = -2;
/** The author of the removal after a failed verification, which other verifications ignore. */
export const VERIFIER = -3;
const NOBODY = -1;

/** When a name was last written and by whom, and when it was last written by someone else. */
class LastWrite {
  at = 0;
  author = NOBODY;
  byOtherAt = 0;

  update(at: number, author: number): void {
    if (author !== this.author) this.byOtherAt = this.at;
    this.author = author;
    this.at = at;
  }

  isAfter(since: number, except: number): boolean {
    return (this.author === except ? this.byOtherAt : this.at) > since;
  }

  copy(): LastWrite {
    return Object.assign(new LastWrite(), this);
  }
}

/**
 * Numbers the writes, and remembers the names that recent ones touched. A load or transaction
 * notes the number at which it began, and its result counts only if none of its names has been
 * written since. This is the one mechanism by which a write wins.
 */
export class WriteLog {
  /** The number of the latest write. */
  position = 0;
  private holders = 0;
  /** How many of them need no write at all, and how many need one of the older generation. */
  private holdersOfNone = 0;
  private holdersOfOlder = 0;
  /** For each name, the number of unfinished writes, which may or may not be visible yet. */
  private readonly inProgress = new Map<string, number>();
  /** Writes up to this position are not on record, because no load or transaction needed them. */
  private blindUpTo = 0;
  private recent = new Map<string, LastWrite>();
  private older = new Map<string, LastWrite>();
  private recentWrites = 0;
  private readonly latest = new LastWrite();
  private latestOfOlder = new LastWrite();
  /** Stands in for all dropped names: work that began before it counts as written since. */
  private forgotten = new LastWrite();

  /** Writes need recording only while something is in flight. */
  get isHeld(): boolean {
    return this.holders > 0;
  }

  /** Keeps the writes after `since` on record, until that is given to `release`. */
  hold(since = this.position): number {
    this.countHolder(since, 1);
    return since;
  }

  /** Drops each generation that the oldest holder does not need. */
  release(since: number): void {
    this.countHolder(since, -1);
    while (this.holdersOfOlder === 0 && this.recent.size + this.older.size > 0) this.rotate();
  }

  /** Counts a write while the log is not held. */
  countUnrecorded(): void {
    this.blindUpTo = ++this.position;
  }

  /** Gives a new position, with which no write goes. */
  skip(): number {
    this.holdersOfNone = 0;
    return ++this.position;
  }

  record(names: readonly string[], author: number): void {
    const at = ++this.position;
    const { recent } = this;
    this.holdersOfNone = 0;
    const known = recent.size;
    for (const name of names) {
      let last = recent.get(name);
      if (last === undefined) recent.set(name, (last = new LastWrite()));
      last.update(at, author);
    }
    this.latest.update(at, author);
    if (recent.size > known) this.recentWrites++;
    if (this.recentWrites >= GENERATION || recent.size >= GENERATION_NAMES) this.rotate();
  }

  /** Whether one of the names was written after `since`, by anyone but `except`. */
  isWrittenSince(
    names: readonly string[],
    since: number,
    except: number = NOBODY,
    masks?: Masks,
  ): boolean {
    if (since < this.blindUpTo) return true;
    if (!this.latest.isAfter(since, except)) return false;
    if (this.forgotten.isAfter(since, except)) return true;
    return isAnyTouched(
      names,
      masks,
      (name) =>
        this.recent.get(name)?.isAfter(since, except) ||
        this.older.get(name)?.isAfter(since, except),
    );
  }

  beginWrite(name: string): void {
    this.inProgress.set(name, (this.inProgress.get(name) ?? 0) + 1);
  }

  endWrite(name: string): void {
    const others = (this.inProgress.get(name) as number) - 1;
    if (others === 0) this.inProgress.delete(name);
    else this.inProgress.set(name, others);
  }

  /** Counts the names as being written until the result is called. */
  block(names: readonly string[]): () => void {
    for (const name of names) this.beginWrite(name);
    return () => names.forEach((name) => this.endWrite(name));
  }

  get hasOpenWrites(): boolean {
    return this.inProgress.size > 0;
  }

  isBeingWritten(names: readonly string[], masks?: Masks): boolean {
    const { inProgress } = this;
    return inProgress.size > 0 && isAnyTouched(names, masks, (name) => inProgress.has(name));
  }

  private countHolder(since: number, change: 1 | -1): void {
    this.holders += change;
    if (since === this.position) this.holdersOfNone += change;
    if (since < this.latestOfOlder.at) this.holdersOfOlder += change;
  }

  private rotate(): void {
    this.holdersOfOlder = this.holders - this.holdersOfNone;
    this.forgotten = this.latestOfOlder;
    this.latestOfOlder = this.latest.copy();
    this.older = this.recent;
    this.recent = new Map();
    this.recentWrites = 0;
  }
}
