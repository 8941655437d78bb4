import type { CacheType } from '../directory/cache-type.js';
import type { Entry } from '../entries/entry.js';
import { ANY_TAG, transactionName } from '../keys/names.js';
import type { Scope } from '../transactions/transaction.js';
import { Reading, readingAround } from './reading.js';

/** Tells the load around the caller, if it is tracked, what the caller reads from one registry. */
export class Tracker {
  readonly open = new Set<Reading>();
  /** The instances that all callers share, so that their `vary` can be asked again for any caller. */
  readonly singletons = new WeakSet<object>();
  /** The transactions in which entries were loaded, for as long as those may fail. */
  private readonly loadedIn = new WeakMap<Entry, Scope>();

  /** A new reading, if the type is tracked, or the load around the caller is and must learn what this one reads. */
  begin(type: CacheType): Reading | undefined {
    return type.settings.track || this.own() !== undefined
      ? new Reading(this.open, false)
      : undefined;
  }

  /** The reading that a read of this registry counts for. */
  current(): Reading | undefined {
    const reading = readingAround();
    if (reading === undefined || reading.peers === this.open) return reading;
    reading.caveat(
      'never',
      'it reads a cache of another registry, whose writes do not reach it. Use one registry',
    );
    return this.own();
  }

  own(): Reading | undefined {
    return readingAround(({ peers }) => peers === this.open);
  }

  noteEntry(type: CacheType, entry: Entry): void {
    const reading = this.current();
    if (reading === undefined) return;
    const basis = entry.details.origin?.basis;
    reading.depend(type.namesOf(entry));
    reading.expireAt(entry.expiresAt);
    if (basis !== undefined) reading.inherit(basis);
    if (!dependOnScope(reading, this.loadedIn.get(entry))) this.loadedIn.delete(entry);
  }

  noteLoadedIn(entry: Entry, scope: Scope): void {
    this.loadedIn.set(entry, scope);
  }

  /** The caller has read something of this type, and nobody can say under which keys and tags. */
  noteAnyOf(type: CacheType): void {
    this.current()?.depend([type.names.anyWrite, ANY_TAG]);
  }

  /** What `vary` gives to the caller. Where it gives nothing, the result may be the caller's own. */
  noteVariant(vary: () => unknown, instance: object | undefined, variant: string | null): void {
    const reading = this.current();
    if (variant === null) return reading?.caveat('never');
    const canAskAgain = instance === undefined || this.singletons.has(instance);
    reading?.require({ vary, instance: canAskAgain ? instance : undefined, canAskAgain, variant });
  }
}

/** What a transaction has loaded is dropped if it fails, and so must be what was made from that. */
export function dependOnScope(reading: Reading, scope: Scope | undefined): boolean {
  const owner = scope?.owner;
  if (owner?.open) reading.depend([transactionName(owner.transaction.id)]);
  return owner?.open ?? false;
}
