import type { Access } from '../cache/access.js';
import type { Rules } from '../directory/describe-entry.js';
import { requireKeyName, requirePrimaryKey } from '../directory/requirements.js';
import { OversizedKeyError } from '../errors.js';
import { Source } from '../loading/request.js';
import { FUNCTION, TEXT } from '../options/checks.js';
import type { Untyped } from '../options/declared-types.js';
import {
  type OfArguments,
  type OfValue,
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
}

export const READ_OPTIONS = { ...VALUE_OPTIONS, by: TEXT, when: FUNCTION, unless: FUNCTION };

/** One call of a cached method, once its key is known. */
export interface Call {
  /** The cached result, or else what `fetch` gives for these or fewer arguments, as a value or a promise. */
  read(fetch: (args: unknown[]) => unknown, isAsync: boolean): unknown;
  /** Caches the result of a run of the method that began when this call did. */
  adopt(result: unknown): unknown;
}

/** A cached method in one registry: from its arguments to a key, and from its result to an entry. */
export abstract class CachedMethod {
  protected readonly source: Source;
  protected readonly rules: Rules;
  /** Whether its one argument is its key, with nothing else to ask. */
  protected takesBareKey = false;
  /** The class that called first. */
  private owner: unknown = undefined;
  private readonly hasKey: boolean;
  private readonly when: ReadOptions['when'];
  protected readonly unless: ReadOptions['unless'];

  constructor(
    protected readonly access: Access,
    where: string,
    options: ReadOptions,
  ) {
    const { type } = access;
    const { by } = options;
    this.source = new Source(type, by, where);
    this.rules = rulesOf(options);
    this.hasKey = 'key' in options && options.key !== undefined;
    this.when = options.when;
    this.unless = options.unless;
    type.learn(this.rules);
    if (by === undefined) return;
    requireKeyName(type, by, where, this.keyNames);
    requirePrimaryKey(type, this.rules, where, '`by`');
  }

  /** Whether its results are stored under their own keys, primary and unnamed, whichever was asked for. */
  get findsByAnyKey(): boolean {
    const { primaryKey } = this.source.type.settings;
    return Boolean(this.rules.primaryKey ?? primaryKey) && this.keyNames.has(undefined);
  }

  /** The commonest call, by the shortest way. Nothing means "ask `call`". */
  quickHit(instance: object, argument: unknown): { readonly value: unknown } | undefined {
    if (!this.takesBareKey || instance.constructor !== this.owner) return undefined;
    return this.access.quickHit(argument);
  }

  /** Nothing, if this call is to skip the cache. */
  call(instance: object, args: unknown[]): Call | undefined {
    if (this.access.isBeingWritten || this.isForeign(instance)) return undefined;
    if (this.when !== undefined && !this.when.apply(instance, args)) return undefined;
    try {
      return this.prepare(instance, args);
    } catch (error) {
      if (!(error instanceof OversizedKeyError)) throw error;
      this.access.reporter.warnOnce(`${error.message} Such calls run uncached.`);
      return undefined;
    }
  }

  protected abstract prepare(instance: object, args: unknown[]): Call;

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
    if (this.hasKey || constructor === (this.owner ??= constructor)) return false;
    this.access.reporter.warnOnce(
      `${this.source.where} runs uncached for ${constructor.name}, because another class caches it under the same keys. Give it a \`key\` that tells them apart by \`this\`.`,
    );
    return true;
  }
}
