import type { CacheType } from '../directory/cache-type.js';
import { type Alias, type Entry, NONE } from '../entries/entry.js';
import type { EntryIndex } from '../entries/entry-index.js';
import type { Key } from '../keys/key-space.js';
import { ANY_TAG, EVERYTHING, tagName } from '../keys/names.js';
import type { RemovalCause } from '../options/cache-options.js';
import { checkValue, STRINGS } from '../options/checks.js';

export type WriteCause = Exclude<RemovalCause, 'replace' | 'size' | 'expiry'>;

/** One key has changed. Without an `entry`, its new value is unknown or gone. */
export interface KeyWrite {
  readonly kind: 'key';
  readonly type: CacheType;
  readonly key: Key;
  /** The alternate keys that no other entry may keep. */
  readonly aliases: readonly Alias[];
  readonly entry: Entry | undefined;
  readonly cause: WriteCause;
}

/** Says that the source changed. Local, remote and transactional writes all have this form. */
export type Write =
  | KeyWrite
  /** Whichever entity has this named key. */
  | { kind: 'alias'; type: CacheType; name: string; key: Key; cause: WriteCause }
  /** Some entity of the type, which leaves its entries alone but not what is derived from them. */
  | { kind: 'touch'; type: CacheType; cause: WriteCause }
  | { kind: 'type'; type: CacheType; cause: WriteCause }
  | { kind: 'tag'; type?: undefined; tag: string; cause: WriteCause }
  | { kind: 'all'; type?: undefined; cause: WriteCause };

export function keyWrite(
  type: CacheType,
  key: Key,
  cause: WriteCause,
  aliases: readonly Alias[] = NONE,
  entry?: Entry,
): KeyWrite {
  return { kind: 'key', type, key, aliases, entry, cause };
}

/** A value that its table cannot hold is still a write of its keys. */
export function setWrite(type: CacheType, entry: Entry): KeyWrite {
  const kept = type.table.admits(entry) ? entry : undefined;
  return keyWrite(type, entry.key, 'set', entry.details.aliases, kept);
}

export function tagWrites(where: string, tags: unknown): Write[] {
  checkValue(where, 'the tags', tags, STRINGS);
  return [tags as string | string[]].flat().map((tag) => ({ kind: 'tag', tag, cause: 'tag' }));
}

/** The same write with no value: all it says is that what it touched may have changed. */
export function asInvalidation(write: Write, cause: WriteCause): Write {
  if (write.kind === 'key') return keyWrite(write.type, write.key, cause, write.aliases);
  return write.cause === 'tag' || write.cause === 'dependency' ? write : { ...write, cause };
}

export function namesTouchedBy(write: Write): string[] {
  if (write.kind === 'all') return [EVERYTHING];
  if (write.kind === 'tag') return [ANY_TAG, tagName(write.tag)];
  const { names } = write.type;
  switch (write.kind) {
    case 'key':
      return [
        names.anyWrite,
        names.key(write.key),
        ...write.aliases.map((alias) => names.key(alias.key, alias.name)),
      ];
    case 'alias':
      return [names.anyWrite, names.unknownKey, names.key(write.key, write.name)];
    case 'touch':
      return [names.anyWrite, names.unknownKey];
    case 'type':
      return [names.anyWrite, names.all];
  }
}

/** The entries of an index that a write removes, leaving out the one under a key write's own key. */
export function casualtiesOf(write: Write, index: EntryIndex): readonly Entry[] {
  switch (write.kind) {
    case 'key':
      return union(index.rivals(write.key, write.aliases), index.marked(write.type.names.anyWrite));
    case 'alias': {
      const holder = index.holder(write.key, write.name);
      return union(holder === undefined ? NONE : [holder], emptiesOf(write.type, index));
    }
    case 'touch':
      return emptiesOf(write.type, index);
    case 'tag':
      return index.marked(tagName(write.tag));
    default:
      return index.byKey.values();
  }
}

function emptiesOf({ names }: CacheType, index: EntryIndex): readonly Entry[] {
  return union(index.marked(names.anyWrite), index.marked(names.unknownKey));
}

function union(first: readonly Entry[], second: readonly Entry[]): readonly Entry[] {
  return second.length === 0 ? first : [...new Set([...first, ...second])];
}
