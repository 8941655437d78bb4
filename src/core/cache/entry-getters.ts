import { CacheConfigError } from '../errors.js';
import type { Key } from '../keys/key-space.js';
import { Source } from '../loading/load.js';
import type { Loader } from '../loading/loader.js';
import type { EntryGetter } from '../options/cache-options.js';
import { isAsyncFunction, isThenable } from '../support/async.js';
import type { CacheType } from '../types/cache-type.js';
import { NO_RULES } from '../types/describe-entry.js';

type Getter = EntryGetter<unknown> | null | undefined;

/** The getters that have returned a promise, so that their callers can also wait for a store. */
const asyncGetters = new WeakSet<object>();

/** Loads through entry getters: the one that a call gives, or else the cache's own. */
export class EntryGetters {
  private readonly source: Source;

  constructor(
    private readonly loader: Loader,
    private readonly type: CacheType,
  ) {
    this.source = new Source(type, undefined, type.label, true);
  }

  /** For a key that memory has missed. Without a getter, that gives `undefined`. */
  miss(key: Key, asGiven: unknown, given: Getter): unknown {
    const { table } = this.type;
    const getter = given ?? table.settings.entryGetter;
    if (getter !== undefined && getter !== null) return this.load('miss', key, asGiven, getter);
    table.counters.misses++;
    return undefined;
  }

  reload(key: Key, asGiven: unknown, given: Getter): unknown {
    return this.load('reload', key, asGiven, given ?? this.type.settings.entryGetter);
  }

  private load(how: 'miss' | 'reload', key: Key, asGiven: unknown, getter: Getter): unknown {
    const { source } = this;
    if (typeof getter !== 'function') {
      throw new CacheConfigError(
        `${source.where}: a value must be fetched, but no entry getter was set. Pass a function, or call setEntryGetter.`,
      );
    }
    const fetch = (): unknown => {
      const result = getter(asGiven);
      if (isThenable(result)) asyncGetters.add(getter);
      return result;
    };
    const isAsync = isAsyncFunction(getter) || asyncGetters.has(getter);
    return this.loader[how]({ source, key, fetch, rules: NO_RULES, isAsync, unless: undefined });
  }
}
