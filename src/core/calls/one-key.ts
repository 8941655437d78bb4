import type { Access } from '../cache/access.js';
import type { Key } from '../keys/key-space.js';
import { keyText } from '../keys/key-text.js';
import type { Untyped } from '../options/declared-types.js';
import { CachedMethod, type Call, type ReadOptions } from './cached-method.js';
import { type OfArguments, rulesForCall } from './value-options.js';

export interface CachedOptions<V = Untyped, A extends unknown[] = Untyped[]> extends ReadOptions<
  V,
  A
> {
  /** The key of a call. By default it is the only argument, or else the array of all. */
  key?: OfArguments<A, unknown>;
}

const NO_ARGUMENTS = keyText([], 'Cached');

/** A method with `@Cached`. */
export class OneKeyMethod extends CachedMethod {
  private readonly key: CachedOptions['key'];

  constructor(access: Access, where: string, options: CachedOptions) {
    super(access, where, options);
    this.key = options.key;
    this.takesBareKey = (options.key ?? options.when ?? options.by) === undefined;
  }

  protected prepare(instance: object, args: unknown[]): Call {
    const { access, source } = this;
    const key = this.keyOf(instance, args);
    const startedAt = access.position;
    const rules = rulesForCall(this.rules, instance, args);
    const unless = this.unless?.bind(instance);
    return {
      read: (fetch, isAsync) =>
        access.read({ source, key, fetch: () => fetch(args), rules, isAsync, unless }),
      adopt: (result) =>
        access.adopt(
          { source, key, fetch: () => result, rules, isAsync: false, unless },
          startedAt,
        ),
    };
  }

  private keyOf(instance: object, args: unknown[]): Key {
    const { where } = this.source;
    if (this.key !== undefined) return this.access.key(this.key.apply(instance, args), where);
    let count = args.length;
    while (count > 0 && args[count - 1] === undefined) count--;
    if (count === 1) return this.access.key(args[0], where);
    return count === 0 ? NO_ARGUMENTS : this.access.key(args.slice(0, count), where);
  }
}
