import type { CacheType } from '../caches/cache-type.js';
import { NO_RULES } from '../caches/create-entry.js';
import { requireKeyName, requirePrimaryKey } from '../caches/requirements.js';
import type { Engine } from '../engine.js';
import { CacheKeyError } from '../errors.js';
import type { Tags } from '../options/cache-options.js';
import { BOOLEAN, checkValue, FUNCTION, LIST, TEXT } from '../options/checks.js';
import type { Untyped } from '../options/declared-types.js';
import { CACHE_OPTIONS } from '../options/settings.js';
import { factsOf } from '../values/classes.js';
import { singleUseKind } from '../values/single-use.js';
import { tagWrites, unknownEntityWrite, type Write } from '../writes/write.js';
import {
  givenKey,
  isScalar,
  keyInArgument,
  type PlannedWrite,
  planOrEmpty,
  type WritePlanner,
} from './planned-write.js';
import type { OfArguments } from './value-options.js';
import { WriteBuilder } from './write-builder.js';

/** With none of `key`, `keys`, `all` and `tags`, the first argument is the key, or an entity. */
export interface CacheEvictOptions<A extends unknown[] = Untyped[]> {
  key?: OfArguments<A, unknown>;
  keys?: OfArguments<A, Iterable<unknown>>;
  /** Empties the type. */
  all?: boolean;
  /** Treats the key or keys as values of this named alternate key. */
  by?: string;
  /** Invalidates these tags, in every type. */
  tags?: Tags | OfArguments<A, Tags>;
}

export const EVICT_OPTIONS = {
  key: FUNCTION,
  keys: FUNCTION,
  all: BOOLEAN,
  by: TEXT,
  tags: CACHE_OPTIONS.tags,
};

export function planEviction(
  engine: Engine,
  type: CacheType,
  where: string,
  options: CacheEvictOptions,
): WritePlanner {
  const { key, keys, all, by, tags } = options;
  const builder = new WriteBuilder(engine, type);
  if (by !== undefined) {
    requireKeyName(type, by, where);
    if (type.settings.alternateKeys.some(({ name }) => name === by)) {
      requirePrimaryKey(type, NO_RULES, where, '`by`');
    }
  }

  const removal = (rawKey: unknown): Write => builder.delete(givenKey(type, rawKey, where), by);
  const removals = (instance: unknown, args: unknown[]): Write[] => {
    if (all) return [{ kind: 'type', type, cause: 'clear' }];
    if (key !== undefined) return [removal(key.apply(instance, args))];
    if (keys !== undefined) {
      const rawKeys = keys.apply(instance, args);
      checkValue(where, 'the result of `keys`', rawKeys, LIST);
      // To read an iterator among the arguments would leave the method none of it.
      if (args.includes(rawKeys) && singleUseKind(factsOf(rawKeys), rawKeys))
        throw new CacheKeyError(where);
      return Array.from(rawKeys, removal);
    }
    if (tags !== undefined) return [];
    if (isScalar(args[0])) return [removal(args[0])];
    return [builder.delete(keyInArgument(type, args[0], NO_RULES, where))];
  };

  const planned = (writes: Write[]): PlannedWrite => ({
    type,
    // With no key, as for a batch of new entities, it is still a write of its type.
    succeeded: () => (writes.length > 0 ? writes : [unknownEntityWrite(type)]),
    suspected: writes,
  });
  return (instance, args) => {
    const byKey = planOrEmpty(engine, type, where, () => planned(removals(instance, args)));
    if (tags === undefined) return byKey;
    const tagged = (): unknown => (typeof tags === 'function' ? tags.apply(instance, args) : tags);
    const byTag = planOrEmpty(engine, type, where, () => planned(tagWrites(where, tagged())), true);
    return planned([...byKey.suspected, ...byTag.suspected]);
  };
}
