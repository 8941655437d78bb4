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
