import type { Untyped } from '../../core/cache-types.js';
import type { Tags } from '../../core/options/cache-options.js';
import {
  type Check,
  checkOptions,
  checkTypeName,
  type Duration,
} from '../../core/options/checks.js';
import { CACHE_OPTIONS, keySources, parseTtl } from '../../core/options/settings.js';
import type { Rules } from '../../core/types/describe-entry.js';
import type { OfValue } from './decorator-types.js';
import type { Place } from './site.js';

/** How a method's results are stored. `alternateKeys` and `tags` add to the type's; the others replace them. */
export interface ValueOptions<V = Untyped, A extends unknown[] = Untyped[]> {
  primaryKey?: OfValue<V, unknown>;
  alternateKeys?: OfValue<V, unknown> | Record<string, OfValue<V, unknown>>;
  ttl?: Duration | OfValue<V, Duration>;
  /** A function gets the value, and then the method's arguments. */
  tags?: Tags | ((this: Untyped, value: V, ...args: A) => Tags | null | undefined);
}

const { primaryKey, alternateKeys, ttl, tags } = CACHE_OPTIONS;
export const VALUE_OPTIONS = { primaryKey, alternateKeys, ttl, tags };

/** Checks a decorator's type and options, and gives the words by which errors name it. */
export function checkDecorator(
  place: Place,
  type: string,
  options: unknown,
  rules: Record<string, Check>,
): string {
  checkTypeName(place.where, type);
  const where = `${place.where} (cache '${type}')`;
  checkOptions(where, options, rules);
  return where;
}

/** A method's options in the core's form, before they are tied to a call. */
export function rulesOf(options: ValueOptions): Rules {
  return {
    primaryKey: options.primaryKey,
    alternateKeys: options.alternateKeys && keySources(options.alternateKeys),
    ttl: parseTtl(options.ttl),
    tags: options.tags,
  };
}

/** The rules for one call, whose functions get the instance as `this`. */
export function rulesForCall(rules: Rules, instance: unknown, args: readonly unknown[]): Rules {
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
): Rules['tags'] {
  return (value) => Reflect.apply(tags, instance, [value, ...args]) as Tags;
}
