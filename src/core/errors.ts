/** A value cannot serve as a key, or an alternate key is taken. Nothing was changed. */
export class CacheKeyError extends Error {
  override readonly name: string = 'CacheKeyError';
}

/** An option, an argument or a decorator is wrong. The message says what would be right. */
export class CacheConfigError extends Error {
  override readonly name: string = 'CacheConfigError';
}

/** A load outlasted `loadTimeout`, or `registry.sync()` its five seconds. */
export class CacheTimeoutError extends Error {
  override readonly name: string = 'CacheTimeoutError';
}

/** A verified hit differed from what its method gives, and no write explains that. It holds no value. */
export class CacheMismatchError extends Error {
  override readonly name: string = 'CacheMismatchError';
  /** The entry's key. It is not enumerable, so that logging the error shows no data. */
  declare readonly key: string;

  /** @param path - The first place that differs, such as `items[0].title`, or `''` for the whole value. */
  constructor(
    where: string,
    readonly type: string,
    key: string,
    readonly path: string,
  ) {
    super(
      `${where}: a cached value differs from a fresh one${path && ` at \`${path}\``}, and no write explains it. ` +
        'Look for something that the key leaves out, a write that the cache does not see, or a caller who changes the value.',
    );
    Object.defineProperty(this, 'key', { value: key });
  }
}
