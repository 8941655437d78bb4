import type { Engine } from '../../core/cache/engine.js';
import type { TypeName, Untyped, ValueOf } from '../../core/cache-types.js';
import type { Key } from '../../core/keys/key-space.js';
import { keyText } from '../../core/keys/key-text.js';
import type { Request } from '../../core/loading/load.js';
import { FUNCTION } from '../../core/options/checks.js';
import type { ArgumentsOf, DecoratorFor, OfArguments } from '../binding/decorator-types.js';
import { Place } from '../binding/site.js';
import { checkDecorator, rulesForCall } from '../binding/value-options.js';
import { decorateRead, READ_OPTIONS, ReadMethod, type ReadOptions } from './read-method.js';

export interface CachedOptions<V = Untyped, A extends unknown[] = Untyped[]> extends ReadOptions<
  V,
  A
> {
  /** The key of a call. By default it is the only argument, or else the array of all. */
  key?: OfArguments<A, unknown>;
}

const NO_ARGUMENTS = keyText([], 'Cached');

/** Caches a method's results. Concurrent calls with one key run the method once. */
export function Cached<T extends TypeName, M = Untyped>(
  type: T,
  options?: CachedOptions<ValueOf<T>, ArgumentsOf<M>>,
): DecoratorFor<M, ValueOf<T> | null | undefined>;
export function Cached(type: string, options: CachedOptions = {}): MethodDecorator {
  return (target, name, descriptor) => {
    const place = new Place('Cached', target, name, descriptor);
    const where = checkDecorator(place, type, options, { key: FUNCTION, ...READ_OPTIONS });
    const reads = {
      type,
      hasKey: options.key !== undefined,
      hasBy: options.by !== undefined,
      isBulk: false,
    };
    decorateRead(place, reads, (engine) => new CachedMethod(engine, place, where, type, options));
  };
}

class CachedMethod extends ReadMethod<Key> {
  private readonly key: CachedOptions['key'];

  constructor(engine: Engine, place: Place, where: string, type: string, options: CachedOptions) {
    super(engine, place, where, type, options);
    this.key = options.key;
    this.takesBareKey = (options.key ?? options.when ?? options.by) === undefined;
  }

  protected keyOf(instance: unknown, args: unknown[]): Key {
    const { where } = this.source;
    if (this.key !== undefined) return this.type.keys.of(this.key.apply(instance, args), where);
    let count = args.length;
    while (count > 0 && args[count - 1] === undefined) count--;
    if (count === 1) return this.type.keys.of(args[0], where);
    return count === 0 ? NO_ARGUMENTS : this.type.keys.of(args.slice(0, count), where);
  }

  protected read(instance: unknown, args: unknown[], key: Key): unknown {
    const entry = this.reader.hit(this.type, key, this.source.by);
    return entry === undefined ? this.load(instance, args, key) : this.type.table.copy(entry.value);
  }

  protected adopt(
    instance: unknown,
    args: unknown[],
    key: Key,
    result: unknown,
    startedAt: number,
  ): unknown {
    return this.engine.loader.adopt(
      this.request(instance, args, key, () => result, false),
      startedAt,
    );
  }

  private load(instance: unknown, args: unknown[], key: Key): unknown {
    const fetch = (): unknown => this.fetch(instance, args);
    return this.engine.loader.miss(this.request(instance, args, key, fetch, this.kind !== 'sync'));
  }

  private request(
    instance: unknown,
    args: unknown[],
    key: Key,
    fetch: () => unknown,
    isAsync: boolean,
  ): Request {
    const rules = rulesForCall(this.rules, instance, args);
    return { source: this.source, key, fetch, rules, isAsync, unless: this.unlessFor(instance) };
  }
}
