import type { EntryRules } from '../caches/create-entry.js';
import { CacheConfigError } from '../errors.js';
import { plainKeyOf } from '../keys/call-key.js';
import type { LoadGroup, ReadRequest } from '../loading/request.js';
import { isAsyncFunction, isThenable } from '../support/async.js';

/** The getters that have returned a promise. Their callers can also wait for a store lookup. */
const asyncGetters = new WeakSet<object>();

export function getterRequest(
  group: LoadGroup,
  given: unknown,
  getter: unknown,
  rules: EntryRules,
): ReadRequest {
  const { key, variant, argumentShape, names } = plainKeyOf(group, given, rules.variant);
  if (typeof getter !== 'function') {
    throw new CacheConfigError(
      `${group.where}: a value must be fetched, but no entry getter was set. Pass a function, or call setEntryGetter.`,
    );
  }
  const fetch = (): unknown => {
    const result: unknown = getter(given);
    if (isThenable(result)) asyncGetters.add(getter);
    return result;
  };
  const isAsync = isAsyncFunction(getter) || asyncGetters.has(getter);
  return { group, key, variant, argumentShape, names, fetch, rules, isAsync };
}

export function loaderRequest<K>(
  group: LoadGroup,
  given: K,
  loader: (key: K) => unknown,
  rules: EntryRules,
): ReadRequest {
  const { key, variant, argumentShape, names } = plainKeyOf(group, given, rules.variant);
  const fetch = (): unknown => loader(given);
  return { group, key, variant, argumentShape, names, fetch, rules, isAsync: true };
}
