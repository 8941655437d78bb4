import type { CacheType } from '../caches/cache-type.js';
import { ANY_TAG, EVERYTHING, tagName } from '../dependencies/names.js';
import { isEncoded, type Key } from '../keys/key-text.js';
import type { RemovalCause } from '../options/cache-options.js';
import { checkValue, STRINGS } from '../options/checks.js';
import type { WriteSource } from '../report/usage.js';
import type { Alias, Entry } from '../storage/entry.js';
import { NONE } from '../support/none.js';

export type WriteCause = Exclude<RemovalCause, 'replace' | 'size' | 'expiry'>;

/** One key has changed. Without an `entry`, its new value is unknown or gone. */
export interface KeyWrite {
  readonly source?: WriteSource | undefined;
  readonly kind: 'key';
  readonly type: CacheType;
  /** Without a variant, like the alternate keys: a write reaches all of them. */
  readonly key: Key;
  /** The key in the writer's variant. */
  readonly place: Key;
  /** The alternate keys that no other entry may keep. */
  readonly aliases: readonly Alias[];
  readonly entry: Entry | undefined;
  readonly cause: WriteCause;
}

/** Says that the source changed. Local, remote and transactional writes all have this form. */
export type Write = WriteTarget & { readonly source?: WriteSource | undefined };

type WriteTarget =
  | KeyWrite
  /** Whichever entity has this named key. */
  | { kind: 'alias'; type: CacheType; name: string; key: Key; cause: WriteCause }
  | { kind: 'type'; type: CacheType; cause: WriteCause }
  /** Whatever depends on these names: a tag, rows of a database, or all that a transaction has loaded. */
  | { kind: 'names'; type?: undefined; names: readonly string[]; cause: WriteCause }
  | { kind: 'all'; type?: undefined; cause: WriteCause };

export function keyWrite(
  type: CacheType,
  place: Key,
  cause: WriteCause,
  aliases: readonly Alias[] = NONE,
  entry?: Entry,
): KeyWrite {
  const { keys } = type;
  const bare = aliases.some((alias) => isEncoded(alias.key))
    ? aliases.map((alias) => ({ ...alias, key: keys.bare(alias.key) }))
    : aliases;
  return { kind: 'key', type, key: keys.bare(place), place, aliases: bare, entry, cause };
}

/** Invalidates whatever `get` finds under a key, which may be a primary or an unnamed alternate one. */
export function anyKeyWrite(type: CacheType, place: Key, cause: WriteCause): KeyWrite {
  return keyWrite(type, place, cause, [{ name: undefined, key: place, given: false }]);
}

/** A value that its table cannot hold is still a write of its keys. */
export function setWrite(type: CacheType, entry: Entry): KeyWrite {
  const kept = type.table.admits(entry) && type.table.hasRoomFor(entry) ? entry : undefined;
  return keyWrite(type, entry.key, 'set', entry.details.aliases, kept);
}

export function tagWrites(where: string, tags: unknown): Write[] {
  checkValue(where, 'the tags', tags, STRINGS);
  return [tags as string | string[]]
    .flat()
    .map((tag) => namesWrite([ANY_TAG, tagName(tag)], 'tag'));
}

/** Some entity of the type has changed. That leaves its entries alone, but not what is derived from them. */
export function unknownEntityWrite({ names }: CacheType): Write {
  return namesWrite([names.anyWrite, names.unknownKey], 'dependency');
}

export function namesWrite(names: readonly string[], cause: WriteCause): Write {
  return { kind: 'names', names, cause };
}

/** The same write with no value: all it says is that what it touched may have changed. */
export function asInvalidation(write: Write, cause: WriteCause): Write {
  if (write.kind === 'key') return keyWrite(write.type, write.place, cause, write.aliases);
  return write.cause === 'tag' || write.cause === 'dependency' ? write : { ...write, cause };
}

export function withSource(
  writes: readonly Write[],
  source: WriteSource | undefined,
): readonly Write[] {
  return source === undefined ? writes : writes.map((write) => ({ ...write, source }));
}

export function namesTouchedBy(write: Write): readonly string[] {
  if (write.kind === 'names') return write.names;
  if (write.kind === 'all') return [EVERYTHING];
  const { names } = write.type;
  switch (write.kind) {
    case 'key': {
      const touched = [names.anyWrite];
      names.spell(write.key, undefined, touched);
      for (const { key, name } of write.aliases) names.spell(key, name, touched);
      return touched;
    }
    case 'alias':
      return names.spell(write.key, write.name, [names.anyWrite, names.unknownKey]);
    case 'type':
      return [names.anyWrite, names.all];
  }
}
