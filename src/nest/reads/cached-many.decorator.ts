import type { Engine } from '../../core/cache/engine.js';
import type { TypeName, Untyped, ValueOf } from '../../core/cache-types.js';
import { CacheConfigError, CacheKeyError } from '../../core/errors.js';
import {
  type AskedKeys,
  BulkLoad,
  keysIn,
  requirePrimaryKey,
} from '../../core/loading/bulk-load.js';
import type { ArgumentsOf, DecoratorFor } from '../binding/decorator-types.js';
import { Place } from '../binding/site.js';
import { checkDecorator, rulesForCall } from '../binding/value-options.js';
import { decorateRead, READ_OPTIONS, ReadMethod, type ReadOptions } from './read-method.js';

export type CachedManyOptions<V = Untyped, A extends unknown[] = Untyped[]> = ReadOptions<V, A>;

/**
 * Caches each result of a method whose one argument is an array of keys. The method is called with
 * the missing keys only. The caller gets the values in the order asked, without the absent ones.
 */
export function CachedMany<T extends TypeName, M = Untyped>(
  type: T,
  options?: CachedManyOptions<ValueOf<T>, ArgumentsOf<M>>,
): DecoratorFor<M, readonly (ValueOf<T> | null | undefined)[]>;
export function CachedMany(type: string, options: CachedManyOptions = {}): MethodDecorator {
  return (target, name, descriptor) => {
    const place = new Place('CachedMany', target, name, descriptor);
    const where = checkDecorator(place, type, options, READ_OPTIONS);
    if (place.method.length > 1) {
      throw new CacheConfigError(`${where}: a @CachedMany method takes the keys and nothing else.`);
    }
    const reads = { type, hasKey: false, hasBy: options.by !== undefined, isBulk: true };
    decorateRead(
      place,
      reads,
      (engine) => new CachedManyMethod(engine, place, where, type, options),
    );
  };
}

class CachedManyMethod extends ReadMethod<AskedKeys> {
  constructor(
    engine: Engine,
    place: Place,
    where: string,
    type: string,
    options: CachedManyOptions,
  ) {
    super(engine, place, where, type, options);
    requirePrimaryKey(this.type, this.rules, where, '@CachedMany');
  }

  /** An optional second argument would change the values without changing their keys. */
  protected keyOf(_instance: unknown, [keys, ...others]: unknown[]): AskedKeys {
    if (others.every((other) => other === undefined)) return keysIn(keys, this.source);
    throw new CacheKeyError(
      `${this.source.where}: the keys must be the only argument. Use \`when\` to let other calls pass.`,
    );
  }

  protected read(instance: unknown, args: unknown[], keys: AskedKeys): unknown {
    const load = this.bulkLoad(instance, args, keys);
    const fetch = (missing: unknown[]): unknown => this.fetch(instance, [missing]);
    return this.kind === 'sync' ? load.readSync(fetch) : load.read(fetch);
  }

  protected adopt(
    instance: unknown,
    args: unknown[],
    keys: AskedKeys,
    result: unknown,
    startedAt: number,
  ): unknown {
    return this.bulkLoad(instance, args, keys).adopt(result, startedAt);
  }

  private bulkLoad(instance: unknown, args: unknown[], keys: AskedKeys): BulkLoad {
    const rules = rulesForCall(this.rules, instance, args);
    return new BulkLoad(this.engine, this.source, keys, rules, this.unlessFor(instance));
  }
}
