import type { Access } from '../cache/access.js';
import { type Rules, withVariant } from '../directory/describe-entry.js';
import { requireKeyName, requirePrimaryKey } from '../directory/requirements.js';
import type { Entry } from '../entries/entry.js';
import { CacheConfigError, CacheKeyError } from '../errors.js';
import { type Key, keyText } from '../keys/key-text.js';
import type { Variant } from '../keys/variants.js';
import { Source } from '../loading/request.js';
import type { SharedRun } from '../loading/shared-run.js';
import { FUNCTION, TEXT } from '../options/checks.js';
import type { Untyped } from '../options/declared-types.js';
import {
  type OfArguments,
  type OfValue,
  rulesForCall,
  rulesOf,
  VALUE_OPTIONS,
  type ValueOptions,
} from './value-options.js';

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
  /** Names what the result depends on besides the arguments, in addition to the type's `vary`. */
  vary?: OfArguments<[], unknown>;
}

export const READ_OPTIONS = {
  ...VALUE_OPTIONS,
  by: TEXT,
  when: FUNCTION,
  unless: FUNCTION,
  vary: FUNCTION,
};

/** Runs the method, and gives a value or a promise. */
export type Fetch = (instance: object, args: unknown[]) => unknown;

/** One call of a cached method, once its key is known. */
export interface Call {
  /** The cached result, or else what `fetch` gives for these or fewer arguments, as a value or a promise. */
  read(fetch: Fetch, isAsync: boolean): unknown;
  /** Begins a run of the method that looks at no entry. */
  beginRun(): SharedRun;
  /** Caches the result of that run. */
  adopt(result: unknown, run: SharedRun): unknown;
}

/** A cached method in one registry: from its arguments to a key, and from its result to an entry. */
export abstract class CachedMethod {
  readonly source: Source;
  readonly rules: Rules;
  /** Whether its one argument is its key, with nothing else to ask. */
  protected takesBareKey = false;
  /** The class that called first. */
  private owner: unknown = undefined;
  /** Where `by` looks. */
  private readonly space: ReadonlyMap<Key, Entry> | undefined;
  private readonly hasKey: boolean;
  private readonly when: ReadOptions['when'];
  private readonly vary: ReadOptions['vary'];
  readonly unless: ReadOptions['unless'];

  constructor(
    readonly access: Access,
    where: string,
    options: ReadOptions,
  ) {
    const { type } = access;
    const { by } = options;
    this.source = new Source(type, by, where, 'method', options.vary);
    this.rules = rulesOf(options);
    this.hasKey = 'key' in options && options.key !== undefined;
    this.when = options.when;
    this.unless = options.unless;
    this.vary = options.vary;
    type.learn({ ...this.rules, vary: this.vary });
    if (this.rules.tags !== undefined || this.rules.ttl !== undefined)
      type.finders.push(this.rules);
    this.space = by === undefined ? undefined : type.table.index.space(by);
    if (by === undefined) return;
    requireKeyName(type, by, where, this.keyNames);
    requirePrimaryKey(type, this.rules, where, '`by`');
  }

  /** Whether its results are stored under their own keys, primary and unnamed, whichever was asked for. */
  get findsByAnyKey(): boolean {
    const { primaryKey } = this.source.type.settings;
    return Boolean(this.rules.primaryKey ?? primaryKey) && this.keyNames.has(undefined);
  }

  get varies(): boolean {
    return (this.vary ?? this.source.type.settings.vary) !== undefined;
  }

  /** The commonest call of an async method, by the shortest way. `undefined` means "ask `call`". */
  quickHit(instance: object, argument: unknown): Promise<unknown> | undefined {
    if (!this.takesBareKey || instance.constructor !== this.owner) return undefined;
    return this.access.quickHit(argument, this.space);
  }

  /** Nothing, if this call is to skip the cache. */
  call(instance: object, args: unknown[]): Call | undefined {
    const { access, source } = this;
    if (access.needsSource) return access.skip(this);
    if (this.isForeign(instance)) {
      return access.skip(
        this,
        `${source.where} runs uncached for ${instance.constructor.name}, because another class caches it under the same keys. Give it a \`key\` that tells them apart by \`this\`.`,
      );
    }
    try {
      if (this.when !== undefined && !this.when.apply(instance, args)) return access.skip(this);
      const variant = this.variantFor(instance);
      if (variant === null) return access.skip(this);
      return this.prepare(instance, args, variant);
    } catch (error) {
      // Any other message may quote the arguments.
      const isOurs = error instanceof CacheKeyError || error instanceof CacheConfigError;
      const reason = isOurs
        ? error.message
        : `${source.where}: \`key\`, \`when\` or a getter of an argument threw. Let it take every argument that the method does.`;
      return access.skip(this, `${reason} Such calls run uncached.`);
    }
  }

  protected abstract prepare(instance: object, args: unknown[], variant: Variant): Call;

  rulesFor(instance: object, args: unknown[], variant: Variant): Rules {
    return withVariant(rulesForCall(this.rules, instance, args), variant);
  }

  /** A method's `vary` adds to its type's: replacing a tenant by a locale would mix tenants. */
  private variantFor(instance: object): Variant {
    const ofType = this.access.variant();
    if (this.vary === undefined || ofType === null) return ofType;
    const own = this.access.variantBy(this.vary, instance, this.source.where);
    if (own === null || ofType === undefined || own === ofType) return own;
    return keyText([ofType, own], this.source.where);
  }

  /** The names of the alternate keys that this method's results get. */
  private get keyNames(): Set<string | undefined> {
    const sources = [
      ...this.source.type.settings.alternateKeys,
      ...(this.rules.alternateKeys ?? []),
    ];
    return new Set(sources.map(({ name }) => name));
  }

  /** The start refuses classes that share a method, but cannot see lazy modules or calls of `super`. */
  private isForeign({ constructor }: object): boolean {
    return !this.hasKey && constructor !== (this.owner ??= constructor);
  }
}
