import type { CacheType } from '../caches/cache-type.js';
import {
  type CheckedEntry,
  createEntry,
  type EntryRules,
  withVariant,
} from '../caches/create-entry.js';
import type { Engine } from '../engine.js';
import { CacheKeyError } from '../errors.js';
import type { Key } from '../keys/key-text.js';
import { inVariant, type Variant } from '../keys/variants.js';
import { callerVariant } from '../loading/caller-variant.js';
import type { Entry } from '../storage/entry.js';
import { NONE } from '../support/none.js';
import type { Capture } from '../values/capture.js';
import { asInvalidation, keyWrite, setWrite, type Write } from '../writes/write.js';

/**
 * Turns one type's sets and deletes into `Write` values. All the user's functions run here, and
 * nothing is changed, so bad input leaves no trace. `Transactions.write` applies the values.
 */
export class WriteBuilder {
  constructor(
    private readonly engine: Engine,
    readonly type: CacheType,
  ) {}

  /** Builds the entry for a new value. It inherits the explicit alternate keys of the old entry. */
  entry(key: Key, value: unknown, rules: EntryRules, taken?: Capture): Entry {
    return createEntry(this.type, key, value, rules, this.givenKeys(key, rules.variant), taken);
  }

  /** If `vary` returned null or undefined, the set only invalidates. */
  set(entry: Entry, { variant }: EntryRules): Write {
    const write = setWrite(this.type, entry);
    return variant === null ? asInvalidation(write, 'set') : write;
  }

  /** Each input is checked against, and inherits, the explicit alternate keys of earlier inputs. */
  setAll(inputs: readonly CheckedEntry[]): Write[] {
    const { type } = this;
    const caller = callerVariant(this.engine, type);
    const holders = new Map<Key, Key>();
    const givenTo = new Map<Key, readonly Key[]>();
    return inputs.map(({ key, value, rules, given }) => {
      for (const alias of given) {
        if ((holders.get(alias) ?? this.holderOf(alias, caller.variant) ?? key) !== key) {
          throw new CacheKeyError(
            `${type.label}: an alternate key is already used by another entry. Delete that entry first.`,
          );
        }
        holders.set(alias, key);
      }
      const all = [...(givenTo.get(key) ?? this.givenKeys(key, caller.variant)), ...given];
      if (all.length > 0) givenTo.set(key, all);
      return this.set(createEntry(type, key, value, withVariant(rules, caller), all), caller);
    });
  }

  /** Deletes a primary or named key. A cached named key is resolved to its primary key. */
  delete(key: Key, name?: string): Write {
    const { type, engine } = this;
    const cause = 'delete';
    const place = inVariant(key, callerVariant(engine, type).variant);
    if (name === undefined) return keyWrite(type, place, cause);
    const holder = engine.finder.present(type, place, name);
    if (holder !== undefined)
      return keyWrite(type, holder.key, cause, [{ name, key, given: false }]);
    // A key that a method defines is only on that method's entries, so any other may be the target.
    const isOnAll = type.settings.alternateKeys.some((source) => source.name === name);
    return isOnAll ? { kind: 'alias', type, name, key, cause } : { kind: 'type', type, cause };
  }

  private givenKeys(key: Key, variant: Variant): readonly Key[] {
    const { type } = this;
    if (type.keyNames.size === 0) return NONE;
    const place = inVariant(key, variant);
    const entry = this.engine.finder.present(type, place, undefined);
    return entry?.key === place ? type.givenKeysOf(entry) : NONE;
  }

  private holderOf(key: Key, variant: Variant): Key | undefined {
    const { type, engine } = this;
    const alias = inVariant(key, variant);
    let found = engine.finder.present(type, alias, undefined);
    // A primary key shadows an equal unnamed key for reads, but this check must still find it.
    if (found?.key === alias) {
      const hidden = type.table.index.holder(alias, undefined);
      found = hidden && engine.finder.present(type, hidden.key, undefined);
    }
    return found && type.keys.bare(found.key);
  }
}
