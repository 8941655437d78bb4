/** A value cannot serve as a key, or an alternate key is taken. Nothing was changed. */
export class CacheKeyError extends Error {
  override readonly name: string = 'CacheKeyError';
}

/** An option, an argument or a decorator is wrong. The message says what would be right. */
export class CacheConfigError extends Error {
  override readonly name: string = 'CacheConfigError';
}

/** A load took longer than `loadTimeout`, or `registry.sync()` longer than five seconds. */
export class CacheTimeoutError extends Error {
  override readonly name: string = 'CacheTimeoutError';
}

/** The `path` of a mismatch in which the method threw, and the cache had a value. */
export const THROWN = '(error)';

/** The `type` of a cached query's mismatch, and what causes one. */
export const QUERIES = 'queries';
export const UNSEEN_WRITE =
  'Look for a writer that does not run the cache, and add the feed or shorten the `ttl`.';

/** `verify` found a hit that differs from its source, and no write explains it. Holds no value. */
export class CacheMismatchError extends Error {
  override readonly name: string = 'CacheMismatchError';
  /** The entry's key. It is not enumerable, so that logging the error shows no data. */
  declare readonly key: string;

  /** @param path - Where they first differ, such as `items[0].title`; `''` for the whole value. */
  constructor(
    where: string,
    readonly type: string,
    key: string,
    readonly path: string,
  ) {
    const what =
      path === THROWN
        ? 'it threw, where the cache would have given a value'
        : `a cached value differs from a fresh one${path && ` at \`${path}\``}`;
    super(
      `${where}: ${what}, and no write explains it. ` +
        (type === QUERIES
          ? UNSEEN_WRITE
          : 'Look for a user or tenant that `vary` should name, something else that the key leaves out, a write that the cache does not see, or a caller who changes the value.'),
    );
    Object.defineProperty(this, 'key', { value: key });
  }
}
