import type { Rules } from '../directory/describe-entry.js';
import { CacheConfigError } from '../errors.js';
import { questionOfKey, type Request, type Source } from '../loading/request.js';
import { isAsyncFunction, isThenable } from '../support/async.js';

/** The getters that have returned a promise, so that their callers can also wait for a store. */
const asyncGetters = new WeakSet<object>();

export function getterRequest(
  source: Source,
  given: unknown,
  getter: unknown,
  rules: Rules,
): Request {
  const { key, meaning, marks } = questionOfKey(source, given, rules.variant);
  if (typeof getter !== 'function') {
    throw new CacheConfigError(
      `${source.where}: a value must be fetched, but no entry getter was set. Pass a function, or call setEntryGetter.`,
    );
  }
  const fetch = (): unknown => {
    const result: unknown = getter(given);
    if (isThenable(result)) asyncGetters.add(getter);
    return result;
  };
  const isAsync = isAsyncFunction(getter) || asyncGetters.has(getter);
  return { source, key, meaning, marks, fetch, rules, isAsync, unless: undefined };
}

export function loaderRequest<K>(
  source: Source,
  given: K,
  loader: (key: K) => unknown,
  rules: Rules,
): Request {
  const { key, meaning, marks } = questionOfKey(source, given, rules.variant);
  return {
    source,
    key,
    meaning,
    marks,
    fetch: () => loader(given),
    rules,
    isAsync: true,
    unless: undefined,
  };
}
