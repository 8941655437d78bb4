import { type Entry, NONE } from '../entries/entry.js';
import { CacheConfigError, CacheKeyError } from '../errors.js';
import type { Key } from '../keys/key-space.js';
import type { Reader } from '../loading/reader.js';
import { checkValue, STRINGS } from '../options/checks.js';
import type { CacheType } from '../types/cache-type.js';
import { describeEntry, type Input, type Rules } from '../types/describe-entry.js';
import { keyWrite, setWrite, type Write, type WriteCause } from '../writes/write.js';

/** Turns what users ask for into writes. It changes nothing, so bad input leaves no trace. */
export class WriteBuilder {
  constructor(private readonly reader: Reader) {}

  /** The entry for a new value, which keeps the alternate keys that its key was given. */
  entry(type: CacheType, key: Key, value: unknown, rules: Rules): Entry {
    return describeEntry(type, key, value, rules, this.givenKeys(type, key));
  }

  /** Later inputs see the alternate keys that earlier ones were given. */
  setAll(type: CacheType, inputs: readonly Input[]): Write[] {
    const holders = new Map<Key, Key>();
    const givenTo = new Map<Key, readonly Key[]>();
    return inputs.map(({ key, value, rules, given }) => {
      for (const alias of given) {
        if ((holders.get(alias) ?? this.holderOf(type, alias) ?? key) !== key) {
          throw new CacheKeyError(
            `${type.label}: an alternate key is already used by another entry. Delete that entry first.`,
          );
        }
        holders.set(alias, key);
      }
      const all = [...(givenTo.get(key) ?? this.givenKeys(type, key)), ...given];
      if (all.length > 0) givenTo.set(key, all);
      return setWrite(type, describeEntry(type, key, value, rules, all));
    });
  }

  /** Removes whichever entity has a named key, under its primary key where that is known. */
  removeBy(type: CacheType, name: string, key: Key, cause: WriteCause): Write {
    const holder = this.reader.present(type, key, name);
    if (holder !== undefined)
      return keyWrite(type, holder.key, cause, [{ name, key, given: false }]);
    // Only some entries have a key that a method adds, so any of the others may be the one meant.
    const isOnAll = type.settings.alternateKeys.some((source) => source.name === name);
    return isOnAll ? { kind: 'alias', type, name, key, cause } : { kind: 'type', type, cause };
  }

  private givenKeys(type: CacheType, key: Key): readonly Key[] {
    const entry = type.keyNames.size === 0 ? undefined : this.reader.present(type, key, undefined);
    return entry?.key === key ? entry.givenKeys() : NONE;
  }

  private holderOf(type: CacheType, alias: Key): Key | undefined {
    const found = this.reader.present(type, alias, undefined);
    if (found?.key !== alias) return found?.key;
    // A primary key hides the unnamed key of the same spelling from reads, but not from this check.
    const hidden = type.table.index.holder(alias, undefined);
    return hidden && this.reader.present(type, hidden.key, undefined)?.key;
  }
}

export function tagWrites(where: string, tags: unknown): Write[] {
  checkValue(where, 'the tags', tags, STRINGS);
  return [tags as string | string[]].flat().map((tag) => ({ kind: 'tag', tag, cause: 'tag' }));
}

export function requireKeyName(
  type: CacheType,
  name: string,
  where: string,
  names = type.keyNames,
): void {
  if (typeof name === 'string' && names.has(name)) return;
  const known = [...names].filter((other) => other !== undefined);
  throw new CacheConfigError(
    `${where}: the type '${type.name}' has no alternate key named '${String(name)}'. ` +
      (known.length > 0 ? `It has: ${known.join(', ')}.` : 'Name it in `alternateKeys`.'),
  );
}
