import { defer, type Observable } from 'rxjs';
import type { Engine } from '../../core/cache/engine.js';
import { requireKeyName } from '../../core/cache/write-builder.js';
import type { Untyped } from '../../core/cache-types.js';
import { OversizedKeyError } from '../../core/errors.js';
import { requirePrimaryKey } from '../../core/loading/bulk-load.js';
import { type Request, Source } from '../../core/loading/load.js';
import type { Reader } from '../../core/loading/reader.js';
import { FUNCTION, TEXT } from '../../core/options/checks.js';
import type { CacheType } from '../../core/types/cache-type.js';
import type { Rules } from '../../core/types/describe-entry.js';
import { stateFor } from '../binding/app-binding.js';
import type { OfArguments, OfValue } from '../binding/decorator-types.js';
import { declaredKind, kindOf, type MethodKind } from '../binding/method-kind.js';
import { type Method, type Place, Site, type Traits } from '../binding/site.js';
import { rulesOf, VALUE_OPTIONS, type ValueOptions } from '../binding/value-options.js';
import { emit, lastValue } from './last-value.js';

/** The options that `@Cached` and `@CachedMany` share. */
export interface ReadOptions<V = Untyped, A extends unknown[] = Untyped[]> extends ValueOptions<
  V,
  A
> {
  /** The named alternate key that the method looks up by. */
  by?: string;
  /** If it gives false, the call skips the cache. */
  when?: OfArguments<A, unknown>;
  /** If it gives true, the result is not stored. With `missingTtl`, it also sees empty results. */
  unless?: OfValue<V, unknown>;
}

export const READ_OPTIONS = { ...VALUE_OPTIONS, by: TEXT, when: FUNCTION, unless: FUNCTION };

/** Makes the method at `place` go through the read method that each application prepares for it. */
export function decorateRead(
  place: Place,
  reads: Traits['reads'],
  prepare: (engine: Engine) => ReadMethod<unknown>,
): void {
  const { method } = place;
  const site = new Site(place, prepare, { reads });
  place.replaceWith(function (this: unknown, ...args: unknown[]): unknown {
    const read = stateFor(site, this);
    if (read === undefined) return method.apply(this, args);
    // Only indexed and spread, `args` is never allocated for a hit.
    return (
      (args.length === 1 ? read.quickHit(this, args[0]) : undefined) ?? read.call(this, ...args)
    );
  });
}

/** A cached method in one application. It keeps the method's kind; a subclass says what `K`, its key, is. */
export abstract class ReadMethod<K> {
  protected readonly reader: Reader;
  protected readonly type: CacheType;
  protected readonly source: Source;
  protected readonly rules: Rules;
  protected kind: MethodKind | undefined;
  protected takesBareKey = false;
  /** The class that called first. */
  private owner: unknown;
  private readonly hasKey: boolean;
  private readonly method: Method;
  private readonly when: ReadOptions['when'];
  private readonly unless: ReadOptions['unless'];

  constructor(
    protected readonly engine: Engine,
    place: Place,
    where: string,
    typeName: string,
    options: ReadOptions,
  ) {
    const { by } = options;
    this.reader = engine.reader;
    this.type = engine.types.get(typeName);
    this.source = new Source(this.type, by, where);
    this.rules = rulesOf(options);
    this.kind = declaredKind(place);
    this.owner = undefined;
    this.hasKey = 'key' in options && options.key !== undefined;
    this.method = place.method;
    this.when = options.when;
    this.unless = options.unless;
    this.type.learn(this.rules);
    if (by === undefined) return;
    requireKeyName(this.type, by, where, this.keyNames);
    requirePrimaryKey(this.type, this.rules, where, '`by`');
  }

  /** Whether its results are stored under their own keys, primary and unnamed, whichever was asked for. */
  get findsByAnyKey(): boolean {
    return (
      Boolean(this.rules.primaryKey ?? this.type.settings.primaryKey) &&
      this.keyNames.has(undefined)
    );
  }

  /** The commonest call, by the shortest way: a hit of an async method whose one argument is the key. */
  quickHit(instance: unknown, argument: unknown): Promise<unknown> | undefined {
    if (!this.takesBareKey || this.kind !== 'promise') return undefined;
    if ((instance as object).constructor !== this.owner) return undefined;
    const entry = this.reader.quickHit(this.type, argument);
    return entry === undefined ? undefined : Promise.resolve(entry.value);
  }

  call(instance: unknown, ...args: unknown[]): unknown {
    switch (this.kind) {
      case 'promise':
        try {
          return Promise.resolve(this.answer(instance, args));
        } catch (error) {
          return Promise.reject(error);
        }
      case 'sync':
        return this.answer(instance, args);
      case 'observable':
        return this.observe(instance, args);
      default:
        return this.callFirst(instance, args);
    }
  }

  protected abstract keyOf(instance: unknown, args: unknown[]): K;

  /** The cached result, or else the method's, as a value or a promise. */
  protected abstract read(instance: unknown, args: unknown[], key: K): unknown;

  /** Caches the result of a call that was made at the write log's position `startedAt`. */
  protected abstract adopt(
    instance: unknown,
    args: unknown[],
    key: K,
    result: unknown,
    startedAt: number,
  ): unknown;

  /** Calls the method for a load, which takes a value or a promise. */
  protected fetch(instance: unknown, args: unknown[]): unknown {
    const result: unknown = this.method.apply(instance, args);
    if (this.kind === 'observable') return lastValue(result);
    // A method that may answer either way must not hand a hit to a caller who expects a promise.
    if (this.kind === 'sync' && kindOf(result) === 'promise') this.kind = 'promise';
    return result;
  }

  protected unlessFor(instance: unknown): Request['unless'] {
    return this.unless?.bind(instance);
  }

  /** The names of the alternate keys that this method's results get. */
  private get keyNames(): Set<string | undefined> {
    const sources = [...this.type.settings.alternateKeys, ...(this.rules.alternateKeys ?? [])];
    return new Set(sources.map(({ name }) => name));
  }

  /** Nothing, if this call is to skip the cache. */
  private keyFor(instance: unknown, args: unknown[]): K | undefined {
    if (this.reader.isBeingWritten(this.type) || this.isForeign(instance as object))
      return undefined;
    if (this.when !== undefined && !this.when.apply(instance, args)) return undefined;
    try {
      return this.keyOf(instance, args);
    } catch (error) {
      if (!(error instanceof OversizedKeyError)) throw error;
      this.engine.reporter.warnOnce(`${error.message} Such calls run uncached.`);
      return undefined;
    }
  }

  /** The start refuses classes that share a method, but cannot see lazy modules or calls of `super`. */
  private isForeign({ constructor }: object): boolean {
    if (this.hasKey || constructor === (this.owner ??= constructor)) return false;
    this.engine.reporter.warnOnce(
      `${this.source.where} runs uncached for ${constructor.name}, because another class caches it under the same keys. Give it a \`key\` that tells them apart by \`this\`.`,
    );
    return true;
  }

  private answer(instance: unknown, args: unknown[]): unknown {
    const key = this.keyFor(instance, args);
    return key === undefined ? this.method.apply(instance, args) : this.read(instance, args, key);
  }

  private observe(instance: unknown, args: unknown[]): Observable<unknown> {
    return defer(() => {
      const key = this.keyFor(instance, args);
      if (key === undefined) return this.method.apply(instance, args) as Observable<unknown>;
      return emit(() => this.read(instance, args, key));
    });
  }

  /** Until the method has run once, nobody knows in which form to hand out a hit. */
  private callFirst(instance: unknown, args: unknown[]): unknown {
    const key = this.keyFor(instance, args);
    const startedAt = this.engine.log.position;
    const result: unknown = this.method.apply(instance, args);
    this.kind = kindOf(result);
    if (key === undefined) return result;
    if (this.kind !== 'observable') return this.adopt(instance, args, key, result, startedAt);
    let subscriptions = 0;
    return defer(() =>
      subscriptions++ > 0
        ? this.observe(instance, args)
        : emit(() => this.adopt(instance, args, key, lastValue(result), startedAt)),
    );
  }
}
