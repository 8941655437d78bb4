import type { CacheType } from '../caches/cache-type.js';
import { type EntryRules, lifetimeOf, primaryKeyOf, withVariant } from '../caches/create-entry.js';
import { isScalarField, isWriteResult } from '../caches/loaded-fields.js';
import { ANY_TAG } from '../dependencies/names.js';
import type { Engine } from '../engine.js';
import { plainKeyOf } from '../keys/call-key.js';
import { isEncoded, type Key } from '../keys/key-text.js';
import { inVariant } from '../keys/variants.js';
import { callerVariant } from '../loading/caller-variant.js';
import { withCall } from '../loading/entry-for-result.js';
import { isEmpty } from '../loading/request.js';
import type { Untyped } from '../options/declared-types.js';
import type { Reason } from '../reasons/reason.js';
import { type Entry, PUT } from '../storage/entry.js';
import { NONE } from '../support/none.js';
import type { Capture } from '../values/capture.js';
import { isObject } from '../values/reflection.js';
import {
  anyKeyWrite,
  asInvalidation,
  keyWrite,
  unknownEntityWrite,
  type Write,
} from '../writes/write.js';
import {
  givenKey,
  keyInArgument,
  type PlannedWrite,
  planOrEmpty,
  type WritePlanner,
} from './planned-write.js';
import { type OfArguments, rulesForCall, rulesOf, type ValueOptions } from './value-options.js';
import { WriteBuilder } from './write-builder.js';

export interface CachePutOptions<V = Untyped, A extends unknown[] = Untyped[]> extends ValueOptions<
  V,
  A
> {
  /** The key to store the result under. By default its primary key, or else the first argument. */
  key?: OfArguments<A, unknown>;
}

/** A method with `@CachePut` in one registry. */
export class PutMethod {
  private readonly builder: WriteBuilder;
  private readonly rules: EntryRules;
  private readonly wholeType: Write;

  constructor(
    private readonly engine: Engine,
    private readonly type: CacheType,
    private readonly where: string,
    private readonly options: CachePutOptions,
  ) {
    this.builder = new WriteBuilder(engine, type);
    this.rules = rulesOf(options);
    this.wholeType = { kind: 'type', type, cause: 'set' };
    type.learn(this.rules);
    type.loadedFields.hasPuts = true;
  }

  readonly plan: WritePlanner = (instance, args) =>
    planOrEmpty(this.engine, this.type, this.where, () => this.planByKey(instance, args));

  private planByKey(instance: unknown, args: unknown[]): PlannedWrite {
    const { builder, type, where, options, wholeType } = this;
    const rules = withVariant(
      rulesForCall(this.rules, instance, args),
      callerVariant(this.engine, type),
    );
    const optionKey = options.key && givenKey(type, options.key.apply(instance, args), where);
    const argumentKey = optionKey ?? this.argumentKeyOf(args[0], rules);
    // With no `primaryKey`, an object is a key only if loads show that. It may as well be a DTO that holds one.
    const mayBeDto =
      optionKey === undefined &&
      isEncoded(argumentKey) &&
      isObject(args[0]) &&
      !(rules.primaryKey ?? type.settings.primaryKey) &&
      !type.loadedFields.hasOnlyStructuralKeys;
    const suspected =
      argumentKey === undefined || mayBeDto
        ? [wholeType]
        : [anyKeyWrite(type, inVariant(argumentKey, rules.variant), 'set')];
    const succeeded = (result: unknown): Write[] => {
      try {
        if (
          isEmpty(result) ||
          (!type.settings.isDisabled && isWriteResult(result) && !this.isFit(result))
        )
          return suspected;
        const resultKey =
          optionKey === undefined
            ? primaryKeyOf(type, result, rules, where)
            : this.resultKeyOf(result, rules);
        const key =
          optionKey ?? resultKey ?? argumentKey ?? keyInArgument(type, args[0], rules, where);
        const taken: Capture = type.settings.isDisabled
          ? { value: result }
          : type.table.methodKeeper.takeResult(result);
        let entry = this.likeLoaded(builder.entry(key, result, rules, taken));
        if ((optionKey ?? resultKey) === undefined)
          entry = this.tiedToArgument(entry, args[0], rules);
        const writes = this.storing(
          entry.measured(taken, type.table.methodKeeper.isBounded),
          resultKey,
          rules,
          taken.fault,
        );
        // The method may have changed the value's key, as a new slug does.
        return argumentKey === undefined ||
          (!mayBeDto && entry.answers(inVariant(argumentKey, rules.variant), undefined))
          ? writes
          : [...suspected, ...writes];
      } catch (error) {
        // The source has changed, but the affected keys are unknown.
        this.engine.reporter.error(error);
        return [...suspected, wholeType];
      }
    };
    return { type, succeeded, suspected };
  }

  /**
   * Sets an entry, or invalidates if it differs from what loads return (known after the first).
   * @param resultKey - The value's primary key, if the type has one.
   */
  private storing(
    entry: Entry,
    resultKey: Key | undefined,
    rules: EntryRules,
    fault: Reason | undefined,
  ): Write[] {
    const { type } = this;
    entry.flags |= PUT;
    const write = this.builder.set(entry, rules);
    if (type.settings.isDisabled) return [write];
    const moves = this.movesOf(entry, resultKey);
    // Only a load can show that the type's results are the same for all callers.
    const mayBePrivate =
      this.engine.tracker.hasRequestContext &&
      rules.variant === undefined &&
      type.hasMethods &&
      !type.loadedFields.isKnown;
    if (fault !== undefined) this.warnOfResult(fault);
    if (fault !== undefined || !this.isFit(entry.value) || moves.length > 0 || mayBePrivate)
      return [asInvalidation(write, 'set'), ...moves];
    if (!type.loadedFields.isKnown)
      type.loadedFields.judgeLater(entry, this.judgeOf(entry, resultKey));
    return [write];
  }

  /**
   * A loaded entry would have its cached method's tags and ttl. So a put without tags is removed by
   * any tag, and a put without a ttl lives no longer than a loaded entry would.
   */
  private likeLoaded(entry: Entry): Entry {
    const { type, rules } = this;
    if (type.methodRules.length === 0) return entry;
    const needsTags =
      rules.tags === undefined && type.methodRules.some(({ tags }) => tags !== undefined);
    const ttls = type.methodRules.map(({ ttl }) => {
      try {
        return ttl === undefined || rules.ttl !== undefined
          ? Infinity
          : lifetimeOf(entry.value, ttl, this.where);
      } catch {
        return 0; // The ttl function may need the cached method's instance as `this`.
      }
    });
    return entry.with(type.name, {
      names: needsTags ? [ANY_TAG] : NONE,
      maxTtl: Math.min(...ttls),
    });
  }

  /** A separate method, so that the closure does not retain a call's arguments. */
  private judgeOf(entry: Entry, resultKey: Key | undefined): () => boolean {
    return () => this.isFit(entry.value) && this.movesOf(entry, resultKey).length === 0;
  }

  /** If the value now belongs under other keys than the entry's, the invalidations of those. */
  private movesOf(entry: Entry, resultKey: Key | undefined): Write[] {
    const { type, where } = this;
    const key = type.keys.bare(entry.key);
    if (resultKey !== undefined) {
      const isDerived = entry.details.aliases.some(
        (alias) => alias.name === undefined && type.keys.bare(alias.key) === key,
      );
      return resultKey === key || isDerived || !type.loadedFields.isKnown
        ? []
        : [keyWrite(type, resultKey, 'set')];
    }
    return type.loadedFields
      .changedKeyFields(key, entry.value)
      .map((field) =>
        isEncoded(key) || !isScalarField(field)
          ? unknownEntityWrite(type)
          : keyWrite(type, type.keys.of(field, where), 'set'),
      );
  }

  /** Whether a load could have returned this value. Warns if not. */
  private isFit(value: unknown): boolean {
    const fault = this.type.loadedFields.faultOf(value);
    if (fault !== undefined) this.warnOfResult(fault);
    return fault === undefined;
  }

  private warnOfResult(fault: Reason): void {
    const reason = { ...fault, remedy: `${fault.remedy}, or use @CacheEvict` };
    this.engine.reporter.warn(reason, `${this.where} invalidates instead of storing`);
  }

  /** The result's primary key, if it has one. With the `key` option, it need not. */
  private resultKeyOf(result: unknown, rules: EntryRules): Key | undefined {
    try {
      return primaryKeyOf(this.type, result, rules, this.where);
    } catch {
      return undefined;
    }
  }

  /** A result stored under an object argument is served only to calls of the same shape. */
  private tiedToArgument(entry: Entry, argument: unknown, { variant }: EntryRules): Entry {
    const { type, where } = this;
    if (!isObject(argument)) return entry;
    return withCall(type, entry, plainKeyOf({ type, by: undefined, where }, argument, variant));
  }

  /** The key in the first argument, if any. A DTO for a new entity has none. */
  private argumentKeyOf(argument: unknown, rules: EntryRules): Key | undefined {
    const { type, where } = this;
    try {
      if (rules.primaryKey ?? type.settings.primaryKey)
        return keyInArgument(type, argument, rules, where);
      // As in @Cached, the key of a call without arguments is the empty array.
      return type.keys.of(argument === undefined ? [] : argument, where);
    } catch {
      return undefined;
    }
  }
}
