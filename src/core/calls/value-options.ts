import type { EntryRules } from '../caches/create-entry.js';
import type { Tags } from '../options/cache-options.js';
import type { Duration } from '../options/checks.js';
import type { Untyped } from '../options/declared-types.js';
import { CACHE_OPTIONS, keySources, parseTtl } from '../options/settings.js';

/** A function of the method's arguments. It gets the instance as `this`. */
export type OfArguments<A extends unknown[], R> = (this: Untyped, ...args: A) => R;

/** A function of the method's result. It gets the instance as `this`. */
export type OfValue<V, R> = (this: Untyped, value: V) => R;

/** How results are stored. `alternateKeys` and `tags` add to the type's; the rest override. */
export interface ValueOptions<V = Untyped, A extends unknown[] = Untyped[]> {
  primaryKey?: OfValue<V, unknown>;
  alternateKeys?: OfValue<V, unknown> | Record<string, OfValue<V, unknown>>;
  ttl?: Duration | OfValue<V, Duration>;
  /** A function gets the value, and then the method's arguments. */
  tags?: Tags | ((this: Untyped, value: V, ...args: A) => Tags | null | undefined);
}

const { primaryKey, alternateKeys, ttl, tags } = CACHE_OPTIONS;
export const VALUE_OPTIONS = { primaryKey, alternateKeys, ttl, tags };

/** A method's options in the core's form, before they are tied to a call. */
export function rulesOf(options: ValueOptions): EntryRules {
  return {
    primaryKey: options.primaryKey,
    alternateKeys: options.alternateKeys && keySources(options.alternateKeys),
    ttl: parseTtl(options.ttl),
    tags: options.tags,
  };
}

/** The rules for one call, whose functions get the instance as `this`. */
export function rulesForCall(
  rules: EntryRules,
  instance: unknown,
  args: readonly unknown[],
): EntryRules {
  const { primaryKey, alternateKeys, ttl, tags } = rules;
  if (!primaryKey && !alternateKeys && typeof ttl !== 'function' && typeof tags !== 'function')
    return rules;
  return {
    primaryKey: primaryKey?.bind(instance),
    alternateKeys: alternateKeys?.map(({ name, derive }) => ({
      name,
      derive: derive.bind(instance),
    })),
    ttl: typeof ttl === 'function' ? ttl.bind(instance) : ttl,
    tags: typeof tags === 'function' ? tagsForCall(tags, instance, args) : tags,
  };
}

function tagsForCall(
  tags: (value: unknown) => unknown,
  instance: unknown,
  args: readonly unknown[],
): EntryRules['tags'] {
  return (value) => Reflect.apply(tags, instance, [value, ...args]) as Tags;
}
