import type { CacheType } from '../caches/cache-type.js';
import {
  type CallerVariant,
  type EntryRules,
  NO_VARIANT,
  withVariant,
} from '../caches/create-entry.js';
import { requireKeyName, requirePrimaryKey } from '../caches/requirements.js';
import type { Key } from '../keys/key-text.js';
import { UnusableKeyError } from '../keys/unusable-key.js';
import { callerVariant, type MethodVary } from '../loading/caller-variant.js';
import type { FastPath } from '../loading/fast-path.js';
import { type Reader, skipOf } from '../loading/reader.js';
import { LoadGroup } from '../loading/request.js';
import { SharedRun } from '../loading/shared-run.js';
import { FUNCTION, TEXT } from '../options/checks.js';
import type { Untyped } from '../options/declared-types.js';
import { type CacheMode, MODE } from '../options/mode.js';
import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import type { EntryTable } from '../storage/entry-table.js';
import type { Entry } from '../storage/entry.js';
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
  /** If this returns false, the call skips the cache. */
  when?: OfArguments<A, unknown>;
  /** Return true to not store the result. With `missingTtl`, it is called for empty results too. */
  unless?: OfValue<V, unknown>;
  /** Returns what the result depends on besides the arguments. Adds to the type's `vary`. */
  vary?: OfArguments<[], unknown>;
  /** The most cautious of the registry's, the type's and this one counts. */
  mode?: CacheMode;
}

export const READ_OPTIONS = {
  ...VALUE_OPTIONS,
  by: TEXT,
  when: FUNCTION,
  unless: FUNCTION,
  vary: FUNCTION,
  mode: MODE,
};

export interface MethodNames {
  /** In the report: `Class.method`. */
  readonly name: string;
  /** In errors and warnings. */
  readonly where: string;
}

/** Runs the original method, and returns its value or promise. */
export type Invoke = (instance: object, args: unknown[]) => unknown;

/** One call of a cached method, once its key is known. */
export interface CachedCall {
  /** Returns the cached result, or calls `invoke`. A bulk read passes only the missing keys. */
  read(invoke: Invoke, isAsync: boolean): unknown;
  /** Caches the result of a run from `beginRun`. */
  adopt(result: unknown, run: SharedRun): unknown;
}

/** A cached method in one registry. Maps its arguments to a key, and its result to an entry. */
export abstract class CachedMethod {
  readonly group: LoadGroup;
  readonly unless: ReadOptions['unless'];
  protected readonly rules: EntryRules;
  /** Whether a single argument is the key as it is: the method has no `key`, `when` or `vary`. */
  takesBareKey = false;
  readonly isBulk: boolean = false;
  /** The class of the first instance that called the method. */
  private firstClass: unknown = undefined;
  private readonly fastPath: FastPath;
  private readonly table: EntryTable;
  /** The entries by the alternate key that `by` names. */
  private readonly aliases: ReadonlyMap<Key, Entry> | undefined;
  private readonly hasKey: boolean;
  private readonly when: ReadOptions['when'];
  private readonly vary: ReadOptions['vary'];

  constructor(
    readonly reader: Reader,
    type: CacheType,
    { name, where }: MethodNames,
    options: ReadOptions,
  ) {
    const { by } = options;
    const usage = type.table.usages.of(name);
    this.group = new LoadGroup(type, by, where, 'method', usage);
    this.group.ownMode = options.mode ?? 'on';
    this.rules = rulesOf(options);
    this.fastPath = reader.fastPath;
    this.table = type.table;
    this.hasKey = 'key' in options && options.key !== undefined;
    this.when = options.when;
    this.unless = options.unless;
    this.vary = options.vary;
    type.addMethod(where, this.rules, this.vary);
    reader.engine.tracker.hasVary ||= this.vary !== undefined;
    this.aliases = by === undefined ? undefined : type.table.index.space(by);
    if (by === undefined) return;
    requireKeyName(type, by, where, this.keyNames);
    requirePrimaryKey(type, this.rules, where, '`by`');
  }

  /** Whether a result is stored under its primary and unnamed keys, whichever was asked for. */
  get findsByAnyKey(): boolean {
    const { primaryKey } = this.table.settings;
    return Boolean(this.rules.primaryKey ?? primaryKey) && this.keyNames.has(undefined);
  }

  get varies(): boolean {
    return (this.vary ?? this.table.settings.vary) !== undefined;
  }

  /** The fast path for an async call with one argument. On undefined, fall back to `call`. */
  quickHit(instance: object, argument: unknown): Promise<unknown> | undefined {
    const { group } = this;
    if (this.takesBareKey === false || instance.constructor !== this.firstClass) return undefined;
    if (group.ownMode !== 'on') return undefined;
    return this.fastPath.promise(this.table, argument, this.aliases, group.usage);
  }

  /** Prepares a cached call. Gives the reason instead if the method is to `runUncached`. */
  call(instance: object, args: unknown[]): CachedCall | Reason {
    let skip = this.skipOf(instance, args);
    const caller = this.callerOf(instance, skip === undefined ? 'call' : 'skipped call');
    try {
      if (skip === undefined && caller.variant !== null)
        return this.prepare(instance, args, caller);
    } catch (error) {
      skip = this.warnOfArguments(error);
    }
    return skip ?? REASONS.noVariant;
  }

  runUncached(reason: Reason, fetch: () => unknown): unknown {
    return this.reader.runUncached({ group: this.group, rules: this.rules, fetch }, reason);
  }

  /** Whether only a write by hand could ever remove one of its entries. */
  get keepsForEver(): boolean {
    const { hasTtl, track, tags, invalidatedBy } = this.table.settings;
    const { ttl, tags: own } = this.rules;
    return !hasTtl && !track && invalidatedBy.length === 0 && (ttl ?? tags ?? own) === undefined;
  }

  get hasOwnVary(): boolean {
    return this.vary !== undefined;
  }

  callerOf(instance: object, askedFor: MethodVary['askedFor']): CallerVariant {
    if (!this.varies) return NO_VARIANT;
    const { type, where } = this.group;
    return callerVariant(this.reader.engine, type, { vary: this.vary, instance, where, askedFor });
  }

  /** Begins a run of the method with no cache lookup. `CachedCall.adopt` caches its result. */
  beginRun(): SharedRun {
    return new SharedRun(this.reader.engine, this.group, this.rules);
  }

  rulesFor(instance: object, args: unknown[], caller: CallerVariant): EntryRules {
    return withVariant(rulesForCall(this.rules, instance, args), caller);
  }

  /** Throws if the arguments cannot form a key. */
  protected abstract prepare(instance: object, args: unknown[], caller: CallerVariant): CachedCall;

  private skipOf(instance: object, args: unknown[]): Reason | undefined {
    const { group } = this;
    const skip = skipOf(group);
    if (skip !== undefined) return skip;
    if (this.reader.engine.transactions.isInWriteMethodOf(group.type)) return REASONS.inWriteMethod;
    // Startup rejects classes that share a method, but cannot see lazy modules or `super` calls.
    if (!this.hasKey && instance.constructor !== (this.firstClass ??= instance.constructor)) {
      this.reader.engine.reporter.warn(
        REASONS.sharedByClasses,
        `${group.where} runs uncached for ${instance.constructor.name}`,
      );
      return REASONS.sharedByClasses;
    }
    try {
      return this.when === undefined || this.when.apply(instance, args) ? undefined : REASONS.when;
    } catch (error) {
      return this.warnOfArguments(error);
    }
  }

  private warnOfArguments(error: unknown): Reason {
    // Any other error may quote the arguments.
    const reason = error instanceof UnusableKeyError ? error.reason : REASONS.keyThrew;
    this.reader.engine.reporter.warn(
      reason,
      `${this.group.where} runs uncached for some arguments`,
    );
    return reason;
  }

  /** The names of the alternate keys that this method's results get. */
  private get keyNames(): Set<string | undefined> {
    const sources = [...this.table.settings.alternateKeys, ...(this.rules.alternateKeys ?? [])];
    return new Set(sources.map(({ name }) => name));
  }
}
