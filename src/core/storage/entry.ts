import type { Dependencies } from '../dependencies/dependencies.js';
import type { CallKey } from '../keys/call-key.js';
import { isEncoded, type Key } from '../keys/key-text.js';
import { splitKey } from '../keys/variants.js';
import type { Usage } from '../report/usage.js';
import { NONE } from '../support/none.js';
import type { Capture, Copier } from '../values/capture.js';
import type { MemoryCharge } from './memory-budget.js';

/** An alternate key. */
export interface Alias {
  /** Undefined for an unnamed key. */
  readonly name: string | undefined;
  readonly key: Key;
  /** Passed explicitly, not derived from the value, so the key's next value inherits it. */
  readonly given: boolean;
}

/** The optional parts of an entry. Entries that have none, or only the same ttl, share them to save memory. */
export class EntryDetails {
  readonly hasOnlyTtl: boolean;

  constructor(
    /** The name of its type, which locates the table of an entry found by dependency name. */
    readonly type: string,
    readonly ttl: number,
    readonly weight: number,
    readonly aliases: readonly Alias[],
    /** The names beside its keys whose writing removes it: tags, a first argument, all that its load read. */
    readonly names: readonly string[],
    /** The call that loaded it, where its key alone does not identify the arguments. */
    readonly call: CallKey | undefined = undefined,
    /** What its load read, if its type is tracked. */
    readonly dependencies: Dependencies | undefined = undefined,
  ) {
    const extras = weight + aliases.length + names.length;
    this.hasOnlyTtl = extras === 0 && (call ?? dependencies) === undefined;
  }
}

export const PLAIN = new EntryDetails('', Infinity, 0, NONE, NONE);

/** In the shared table, as opposed to new, removed, or private to a transaction. */
export const SHARED = 1;
/** A remembered "not found". */
export const EMPTY = 2;
/** Announced as expired, and kept only to be served as stale. */
export const STALE = 4;
/** Loaded by a transaction that has not ended, so listeners do not know it yet. */
export const UNANNOUNCED = 8;

/** One of its keys is encoded text, such as that of an object. */
export const ENCODED = 16;
/** Valid for only some callers of its key: its `call` and its variants must be checked. */
export const CONDITIONAL = 32;
/** Removed because it differed from its source. Other calls that would have been served it were wrong too. */
export const DISPROVED = 64;
/** The result of a `@CachePut`. */
export const PUT = 128;

/** It counts towards `maxMemory`. */
export const BOUNDED = 256;

/** Measured on Node 20: an entry with its slot and its place in the budget, its details, and a name or alias in its index. */
const ENTRY_BYTES = 280;
const DETAILS_BYTES = 420;
const NAME_BYTES = 110;

/** What `Entry.with` adds to an entry. */
interface EntryAdditions {
  readonly names?: readonly string[];
  readonly call?: CallKey | undefined;
  readonly dependencies?: Dependencies | undefined;
  readonly maxTtl?: number;
}

/** One value under all its keys. A new value is a new entry, so identity tells versions apart. */
export class Entry {
  /** Its place in its table's `SlotArrays`, while it is shared. */
  slot = 0;
  /** The stored `expiresAt`. Undefined means never, since Infinity would be a heap allocation. */
  deadline: number | undefined = undefined;
  /** For a loaded entry: whose it is. */
  usage: Usage | undefined = undefined;
  /** An estimate of its memory, unless `set` made it. */
  bytes = 0;
  /** The write log's position up to which it is known to be current: when it was stored, or last compared with later writes. */
  checkedAt = 0;
  /** Set while it counts towards `maxMemory`. */
  charge: MemoryCharge | undefined = undefined;

  constructor(
    readonly key: Key,
    readonly value: unknown,
    readonly details: EntryDetails,
    public flags: number,
    readonly copier: Copier | undefined = undefined,
  ) {}

  get expiresAt(): number {
    return this.deadline ?? Infinity;
  }

  is(flag: number): boolean {
    return (this.flags & flag) !== 0;
  }

  /** Whether `getEntries` and events show it: it is neither a "not found" nor stale. */
  get visible(): boolean {
    return (this.flags & (EMPTY | STALE)) === 0;
  }

  /** Whether a load or a `@CachePut` made it, and not `set`. */
  get isFromSource(): boolean {
    return this.usage !== undefined || this.is(PUT);
  }

  /** Whether this is one of the entry's keys. */
  answers(key: Key, by: string | undefined): boolean {
    if (by === undefined && key === this.key) return true;
    return this.details.aliases.some((alias) => alias.name === by && alias.key === key);
  }

  /**
   * Whether it may be served to a method call with this argument shape. An entry that was set, or
   * loaded by another of its keys, matches any shape of a structural key.
   */
  suits(key: Key, argumentShape: string): boolean {
    const { call } = this.details;
    if (call?.key === key) return call.argumentShape === argumentShape;
    return argumentShape === '' || isEncoded(splitKey(key).key);
  }

  /** The alternate keys that were given to `set`, without their variant. */
  givenKeys(): readonly string[] {
    const { aliases } = this.details;
    return aliases.length === 0
      ? NONE
      : aliases.filter((a) => a.given).map((a) => splitKey(a.key).key);
  }

  /** A copy of an entry that is not stored yet, with more details. */
  with(type: string, more: EntryAdditions): Entry {
    const { ttl, weight, aliases, names: own } = this.details;
    const { names = NONE, maxTtl = Infinity } = more;
    const { call = this.details.call, dependencies = this.details.dependencies } = more;
    const details = new EntryDetails(
      type,
      Math.min(ttl, maxTtl),
      weight,
      aliases,
      own.length === 0 ? names : [...new Set([...own, ...names])],
      call,
      dependencies,
    );
    const isConditional = call?.argumentShape || dependencies?.variants.length;
    const flags = this.flags | (isConditional ? CONDITIONAL : 0);
    return new Entry(this.key, this.value, details, flags, this.copier);
  }

  /** Marks a new entry as loaded. */
  loadedBy(usage: Usage): this {
    this.usage = usage;
    return this;
  }

  /** Gives a new entry its size, once its details are complete. */
  measured({ bytes: valueBytes = 0 }: Pick<Capture, 'bytes'>, isBounded: boolean): this {
    const { key, details } = this;
    const { names, aliases } = details;
    const keyBytes = typeof key === 'string' ? key.length : 0;
    const more = details.hasOnlyTtl
      ? 0
      : DETAILS_BYTES + NAME_BYTES * (names.length + aliases.length);
    if (isBounded) this.flags |= BOUNDED;
    this.bytes = Math.ceil(valueBytes + ENTRY_BYTES + keyBytes + more);
    return this;
  }

  /** Starts the entry's ttl. The entry expires no later than its dependencies do. */
  startTtl(now: number): void {
    const { ttl, dependencies } = this.details;
    if (ttl !== Infinity) this.deadline = Math.min(now + ttl, dependencies?.expiresAt ?? Infinity);
  }
}
