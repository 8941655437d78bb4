import { isEncoded, type Key } from '../keys/key-text.js';
import { splitKey } from '../keys/variants.js';
import type { Linked } from '../support/linked-list.js';

/** An alternate key. */
export interface Alias {
  /** Unnamed keys have none. */
  readonly name: string | undefined;
  readonly key: Key;
  /** Given to `set`, not derived from the value, so it passes on to the key's next value. */
  readonly given: boolean;
}

export const NONE: readonly never[] = [];

/** A variant that a value was made from. */
export interface Condition {
  readonly vary: () => unknown;
  readonly instance: object | undefined;
  /** False if its instance is one request's, which says nothing of another caller. That instance is not kept. */
  readonly canAskAgain: boolean;
  readonly variant: string;
}

/** What a tracked entry stands on, beside the names among its marks. */
export interface Basis {
  /** When the first of the values that it was made from expires. */
  readonly until: number;
  /** How many of its marks, from the first, are not inherited. */
  readonly ownMarks: number;
  readonly conditions: readonly Condition[];
  readonly descriptions: readonly string[];
}

/** What an entry's keys do not tell of the call that loaded it. */
export interface Origin {
  /** The key that was asked for, and what that leaves out of the arguments: `''` for nothing. */
  readonly key: Key;
  readonly meaning: string;
  readonly basis?: Basis;
}

/** What only some entries have. The others share `PLAIN`, and so pay nothing for it. */
export class Details implements Linked<Details> {
  /** Its place in an `ExpiryQueue`: in the heap, or else in the list. */
  heapIndex = -1;
  older: Details | undefined = undefined;
  newer: Details | undefined = undefined;
  entry: Entry | undefined = undefined;
  /** No background load starts before this time, because the last one failed. */
  retryAt = -Infinity;

  constructor(
    /** The name of its type, by which an entry that was found by a mark leads to its table. */
    readonly type: string,
    readonly ttl: number,
    readonly weight: number,
    readonly aliases: readonly Alias[],
    /** The names beside its keys that remove the entry when written: its tags, mostly. */
    readonly marks: readonly string[],
    readonly origin: Origin | undefined = undefined,
  ) {}
}

export const PLAIN = new Details('', Infinity, 0, NONE, NONE);

/** In the shared table, as opposed to new, gone, or a transaction's own. */
export const SHARED = 1;
/** A remembered "not found". */
export const EMPTY = 2;
/** Announced as expired, and kept only to be served as stale. */
export const RETIRED = 4;
/** Loaded by a transaction that has not ended, so listeners do not know it yet. */
export const UNANNOUNCED = 8;
/** A transaction's own because it loaded it, not because it set it. */
export const OWN_LOAD = 16;
/** One of its keys is an encoding, such as a structure's. */
export const ENCODED = 32;

/** Its key alone does not say whom it suits: its `Origin` does. */
export const PARTICULAR = 64;
/** Its value is the cache's own copy, and so simple that `copyTree` can copy it. */
export const TREE = 128;

/** One value under all its keys. A new value is a new entry, so identity tells versions apart. */
export class Entry {
  /** Its place on its table's shelf, while it is shared. */
  slot = 0;
  /** `expiresAt` as it is kept: not a number for "never", which would take room. */
  deadline: number | undefined = undefined;

  constructor(
    readonly key: Key,
    readonly value: unknown,
    readonly details: Details,
    public flags: number,
  ) {}

  get expiresAt(): number {
    return this.deadline ?? Infinity;
  }

  is(flag: number): boolean {
    return (this.flags & flag) !== 0;
  }

  /** Whether `getEntries` and listeners know of entries like this one. */
  get visible(): boolean {
    return (this.flags & (EMPTY | RETIRED)) === 0;
  }

  /** Whether a lookup of this key would lead here. */
  answers(key: Key, by: string | undefined): boolean {
    if (by === undefined && key === this.key) return true;
    return this.details.aliases.some((alias) => alias.name === by && alias.key === key);
  }

  /**
   * Whether a method's call of this meaning may have it. A structure's entry with no origin was set,
   * or loaded by another of its keys.
   */
  suits(key: Key, meaning: string): boolean {
    const { origin } = this.details;
    if (origin?.key === key) return origin.meaning === meaning;
    return meaning === '' || isEncoded(splitKey(key).key);
  }

  /** Without their variant. */
  givenKeys(): readonly string[] {
    const { aliases } = this.details;
    return aliases.length === 0
      ? NONE
      : aliases.filter((a) => a.given).map((a) => splitKey(a.key).key);
  }

  /** The same entry with more marks, an origin, and a ttl of at most `longest`. */
  with(
    type: string,
    more: readonly string[],
    origin = this.details.origin,
    longest = Infinity,
  ): Entry {
    if (more.length === 0 && origin === this.details.origin) return this;
    const { ttl, weight, aliases, marks } = this.details;
    const isParticular = origin?.meaning || origin?.basis?.conditions.length;
    const details = new Details(
      type,
      Math.min(ttl, longest),
      weight,
      aliases,
      [...new Set([...marks, ...more])],
      origin,
    );
    return new Entry(this.key, this.value, details, this.flags | (isParticular ? PARTICULAR : 0));
  }

  /** Starts the entry's lifetime. */
  startTtl(now: number): void {
    const { ttl, origin } = this.details;
    if (ttl !== Infinity) this.deadline = Math.min(now + ttl, origin?.basis?.until ?? Infinity);
  }
}
