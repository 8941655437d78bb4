import type { EntryRules } from '../core/caches/create-entry.js';
import { CacheConfigError } from '../core/errors.js';
import { type CallKey, plainKeyOf } from '../core/keys/call-key.js';
import type { Key } from '../core/keys/key-text.js';
import type { Variant } from '../core/keys/variants.js';
import { pinKey, type PinnedArguments } from '../core/loading/pinned-arguments.js';
import type { LoadGroup, ReadRequest } from '../core/loading/request.js';
import type { EntryGetter } from '../core/options/cache-options.js';
import type { Untyped } from '../core/options/declared-types.js';
import { isAsyncFunction, isThenable, unlessThrown } from '../core/support/async.js';
import { isObject } from '../core/values/reflection.js';

/** The getters that have returned a promise. Their callers can also wait for a store lookup. */
const asyncGetters = new WeakSet<object>();

/** A read through an `LruCache`, whose source gets the key as it was given. */
class KeyRequest implements ReadRequest {
  readonly key: Key;
  readonly variant: Variant;
  readonly argumentShape: string;
  readonly names: readonly string[];
  pinned: PinnedArguments | undefined = undefined;

  constructor(
    readonly group: LoadGroup,
    private rawKey: unknown,
    private readonly source: (key: Untyped) => unknown,
    readonly rules: EntryRules,
    readonly isAsync: boolean,
  ) {
    const callKey = plainKeyOf(group, rawKey, rules.variant);
    this.key = callKey.key;
    this.variant = callKey.variant;
    this.argumentShape = callKey.argumentShape;
    this.names = callKey.names;
  }

  pin(): void {
    this.pinned ??= pinKey(this.group, this.rawKey, this);
  }

  hasMutableKey(): boolean {
    return isObject(this.rawKey);
  }

  presentKey(): CallKey | undefined {
    return unlessThrown(() => plainKeyOf(this.group, this.rawKey, this.variant));
  }

  fetch(): unknown {
    const { source, pinned } = this;
    if (pinned !== undefined) [this.rawKey] = pinned.forRun();
    const result = source(this.rawKey);
    if (this.group.kind === 'getter' && isThenable(result)) asyncGetters.add(source);
    return result;
  }
}

export function getterRequest(
  group: LoadGroup,
  rawKey: unknown,
  getter: unknown,
  rules: EntryRules,
): ReadRequest {
  if (typeof getter !== 'function') {
    throw new CacheConfigError(
      `${group.where}: a value must be fetched, but no entry getter was set. Pass a function, or call setEntryGetter.`,
    );
  }
  const isAsync = isAsyncFunction(getter) || asyncGetters.has(getter);
  return new KeyRequest(group, rawKey, getter as EntryGetter<unknown>, rules, isAsync);
}

export function loaderRequest<K>(
  group: LoadGroup,
  rawKey: K,
  loader: (key: K) => unknown,
  rules: EntryRules,
): ReadRequest {
  return new KeyRequest(group, rawKey, loader, rules, true);
}
