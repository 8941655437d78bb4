import type { CacheType } from '../caches/cache-type.js';
import {
  type CallerVariant,
  type EntryRules,
  NO_VARIANT,
  withVariant,
} from '../caches/create-entry.js';
import { requireKeyName, requirePrimaryKey } from '../caches/requirements.js';
import { isVerifying } from '../dependencies/tracked-run.js';
import { CacheConfigError, CacheKeyError } from '../errors.js';
import type { Key } from '../keys/key-text.js';
import { callerVariant } from '../loading/caller-variant.js';
import type { FastPath } from '../loading/fast-path.js';
import type { Reader } from '../loading/reader.js';
import { LoadGroup } from '../loading/request.js';
import { SharedRun } from '../loading/shared-run.js';
import { FUNCTION, TEXT } from '../options/checks.js';
import type { Untyped } from '../options/declared-types.js';
import type { Entry } from '../storage/entry.js';
import type { EntryTable } from '../storage/entry-table.js';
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
export type Invoke = (instance: object, args: unknown[]) => unknown;

/** One call of a cached method, once its key is known. */
export interface CachedCall {
  /** The cached result, or else what `invoke` gives for these or fewer arguments, as a value or a promise. */
  read(invoke: Invoke, isAsync: boolean): unknown;
  /** Caches the result of a run from `beginRun`. */
  adopt(result: unknown, run: SharedRun): unknown;
}

/** A cached method in one registry: from its arguments to a key, and from its result to an entry. */
export abstract class CachedMethod {
  readonly group: LoadGroup;
  readonly unless: ReadOptions['unless'];
  protected readonly rules: EntryRules;
  /** Whether its one argument is its key, with nothing else to ask. */
  protected takesBareKey = false;
  /** The class that called first. */
  private owner: unknown = undefined;
  private readonly fastPath: FastPath;
  private readonly table: EntryTable;
  /** The alternate keys that `by` names. */
  private readonly aliases: ReadonlyMap<Key, Entry> | undefined;
  private readonly hasKey: boolean;
  private readonly when: ReadOptions['when'];
  private readonly vary: ReadOptions['vary'];

  constructor(
    readonly reader: Reader,
    type: CacheType,
    where: string,
    options: ReadOptions,
  ) {
    const { by } = options;
    this.group = new LoadGroup(type, by, where, 'method');
    this.rules = rulesOf(options);
    this.fastPath = reader.fastPath;
    this.table = type.table;
    this.hasKey = 'key' in options && options.key !== undefined;
    this.when = options.when;
    this.unless = options.unless;
    this.vary = options.vary;
    type.addMethod(where, this.rules, this.vary);
    this.aliases = by === undefined ? undefined : type.table.index.space(by);
    if (by === undefined) return;
    requireKeyName(type, by, where, this.keyNames);
    requirePrimaryKey(type, this.rules, where, '`by`');
  }

  /** Whether its results are stored under their own keys, primary and unnamed, whichever was asked for. */
  get findsByAnyKey(): boolean {
    const { primaryKey } = this.table.settings;
    return Boolean(this.rules.primaryKey ?? primaryKey) && this.keyNames.has(undefined);
  }

  get varies(): boolean {
    return (this.vary ?? this.table.settings.vary) !== undefined;
  }

  /** The fast path for an async method's call with one argument. Undefined means "ask `call`". */
  quickHit(instance: object, argument: unknown): Promise<unknown> | undefined {
    if (!this.takesBareKey || instance.constructor !== this.owner) return undefined;
    return this.fastPath.promise(this.table, argument, this.aliases);
  }

  /** Undefined if this call is to skip the cache, and just run the method. */
  call(instance: object, args: unknown[]): CachedCall | undefined {
    const { reader, vary } = this;
    const { type, where } = this.group;
    const isSkipped = this.isSkipped(instance, args);
    const caller = this.varies
      ? callerVariant(reader.engine, type, { vary, instance, where, isQuiet: isSkipped })
      : NO_VARIANT;
    try {
      if (!isSkipped && caller.variant !== null) return this.prepare(instance, args, caller);
    } catch (error) {
      this.warnOfArguments(error);
    }
    reader.skip(type, this.rules);
    return undefined;
  }

  /** Begins a run of the method that looks at no entry, for a call whose result is adopted later. */
  beginRun(): SharedRun {
    return new SharedRun(this.reader.engine, this.group.type, this.rules);
  }

  rulesFor(instance: object, args: unknown[], caller: CallerVariant): EntryRules {
    return withVariant(rulesForCall(this.rules, instance, args), caller);
  }

  /** Throws for arguments that are no key. */
  protected abstract prepare(instance: object, args: unknown[], caller: CallerVariant): CachedCall;

  private isSkipped(instance: object, args: unknown[]): boolean {
    const { type, where } = this.group;
    if (this.reader.engine.transactions.isInWriteMethodOf(type) || isVerifying()) return true;
    // The start refuses classes that share a method, but cannot see lazy modules or calls of `super`.
    if (!this.hasKey && instance.constructor !== (this.owner ??= instance.constructor)) {
      this.warn(
        `${where} runs uncached for ${instance.constructor.name}, because another class caches it under the same keys. Give it a \`key\` that tells them apart by \`this\`.`,
      );
      return true;
    }
    try {
      return this.when !== undefined && !this.when.apply(instance, args);
    } catch (error) {
      this.warnOfArguments(error);
      return true;
    }
  }

  private warnOfArguments(error: unknown): void {
    // Any other message may quote the arguments.
    const isOurs = error instanceof CacheKeyError || error instanceof CacheConfigError;
    const reason = isOurs
      ? error.message
      : `${this.group.where}: \`key\`, \`when\` or a getter of an argument threw. Let it take every argument that the method does.`;
    this.warn(`${reason} Such calls run uncached.`);
  }

  private warn(message: string): void {
    const { enabled, reporter } = this.reader.engine;
    if (enabled) reporter.warnOnce(message);
  }

  /** The names of the alternate keys that this method's results get. */
  private get keyNames(): Set<string | undefined> {
    const sources = [...this.table.settings.alternateKeys, ...(this.rules.alternateKeys ?? [])];
    return new Set(sources.map(({ name }) => name));
  }
}
