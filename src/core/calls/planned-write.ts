import type { CacheType } from '../caches/cache-type.js';
import { type EntryRules, primaryKeyOf } from '../caches/create-entry.js';
import type { Engine } from '../engine.js';
import { CacheKeyError } from '../errors.js';
import { scalarText } from '../keys/argument-state.js';
import type { Key } from '../keys/key-text.js';
import { REASONS } from '../reasons/reasons.js';
import type { Write } from '../writes/write.js';

/** What one decorator will write, worked out from the arguments before the call. */
export interface PlannedWrite {
  readonly type: CacheType;
  readonly succeeded: (result: unknown) => Write[];
  /** The invalidations that follow from the arguments alone, which also apply if the call fails. */
  readonly suspected: readonly Write[];
}

export type WritePlanner = (instance: unknown, args: unknown[]) => PlannedWrite;

/**
 * A write decorator never fails its method. Where `plan` throws, the method empties the type.
 * @param hasTags - Its tags are then unknown too, and any entry may have one, so it empties every type.
 */
export function planOrEmpty(
  engine: Engine,
  type: CacheType,
  where: string,
  plan: () => PlannedWrite,
  hasTags = false,
): PlannedWrite {
  try {
    return plan();
  } catch {
    engine.reporter.warn(REASONS.unknownKey, `${where} empties ${hasTags ? 'every' : 'its'} type`);
    const writes: Write[] = [
      hasTags ? { kind: 'all', cause: 'set' } : { kind: 'type', type, cause: 'set' },
    ];
    return { type, succeeded: () => writes, suspected: writes };
  }
}

/** What a `key` function gave. Nothing, as for the id of a new entity, is no key. */
export function givenKey(type: CacheType, key: unknown, where: string): Key {
  if (key === undefined || key === null) throw new CacheKeyError(`${where}: \`key\` gave nothing.`);
  return type.keys.of(key, where);
}

/** Whether an argument is a key by itself, as opposed to an entity or a DTO. */
export function isScalar(argument: unknown): boolean {
  return (
    typeof argument === 'boolean' ||
    ArrayBuffer.isView(argument) ||
    scalarText(argument) !== undefined
  );
}

/** The key in a method's first argument: the argument itself, or an entity's primary key. */
export function keyInArgument(
  type: CacheType,
  argument: unknown,
  rules: EntryRules,
  where: string,
): Key {
  if (isScalar(argument)) return type.keys.of(argument, where);
  let cause: unknown;
  try {
    const key =
      typeof argument === 'object' ? primaryKeyOf(type, argument, rules, where) : undefined;
    if (key !== undefined) return key;
  } catch (error) {
    cause = error;
  }
  throw new CacheKeyError(
    `${where}: the first argument is neither a key nor an entity with a primary key. Say which key is meant with \`key\`.`,
    { cause },
  );
}
