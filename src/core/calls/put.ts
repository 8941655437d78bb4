import type { CacheType } from '../caches/cache-type.js';
import { type EntryRules, lifetimeOf, primaryKeyOf, withVariant } from '../caches/create-entry.js';
import { isWriteResult } from '../caches/loaded-shape.js';
import { ANY_TAG } from '../dependencies/names.js';
import type { Engine } from '../engine.js';
import { plainKeyOf } from '../keys/call-key.js';
import { isEncoded, type Key } from '../keys/key-text.js';
import { inVariant } from '../keys/variants.js';
import { callerVariant } from '../loading/caller-variant.js';
import { withOrigin } from '../loading/entry-for-result.js';
import { isEmpty } from '../loading/request.js';
import type { Untyped } from '../options/declared-types.js';
import type { Alias, Entry } from '../storage/entry.js';
import { NONE } from '../support/none.js';
import { isObject } from '../values/classes.js';
import { asInvalidation, keyWrite, type Write } from '../writes/write.js';
import { isScalar, keyInArgument, type WritePlanner } from './planned-write.js';
import { type OfArguments, rulesForCall, rulesOf, type ValueOptions } from './value-options.js';
import { WriteBuilder } from './write-builder.js';

export interface CachePutOptions<V = Untyped, A extends unknown[] = Untyped[]> extends ValueOptions<
  V,
  A
> {
  /** Where the result is stored. By default under its primary key, or else the first argument. */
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
  }

  readonly plan: WritePlanner = (instance, args) => {
    const { builder, type, where, options, wholeType } = this;
    const rules = withVariant(
      rulesForCall(this.rules, instance, args),
      callerVariant(this.engine, type),
    );
    const given = options.key && type.keys.of(options.key.apply(instance, args), where);
    const told = given ?? this.keyToldBy(args[0], rules);
    // The argument may also be an unnamed alternate key.
    const asAlias = (key: Key): Alias[] => [{ name: undefined, key, given: false }];
    const suspected =
      told === undefined
        ? []
        : [keyWrite(type, inVariant(told, rules.variant), 'set', asAlias(told))];
    const succeeded = (result: unknown): Write[] => {
      try {
        if (isEmpty(result) || (isWriteResult(result) && !this.isFit(result)))
          return told === undefined ? [wholeType] : suspected;
        const own =
          given === undefined
            ? primaryKeyOf(type, result, rules, where)
            : this.ownKeyOf(result, rules);
        const key = given ?? own ?? told ?? keyInArgument(type, args[0], rules, where);
        let entry = this.likeLoaded(builder.entry(key, result, rules));
        if ((given ?? own) === undefined) entry = this.tiedToArgument(entry, args[0], rules);
        const writes = this.storing(entry, own, rules);
        // The method may have changed the value's key, as a new slug does.
        return told === undefined || entry.answers(inVariant(told, rules.variant), undefined)
          ? writes
          : [...suspected, ...writes];
      } catch (error) {
        // The source has changed, and nobody can say under which keys.
        this.engine.reporter.error(error);
        return [...suspected, wholeType];
      }
    };
    return { type, succeeded, suspected };
  };

  /**
   * Sets an entry, unless no load would give its value for its key. That is known only after a first load.
   * @param own - The primary key that its value gives, if the type has one.
   */
  private storing(entry: Entry, own: Key | undefined, rules: EntryRules): Write[] {
    const { type } = this;
    const write = this.builder.set(entry, rules);
    const moves = this.movesOf(entry, own);
    if (!this.isFit(entry.value) || moves.length > 0)
      return [asInvalidation(write, 'set'), ...moves];
    if (!type.shape.isKnown) type.shape.unjudged.set(entry, this.judgeOf(entry, own));
    return [write];
  }

  /**
   * A load would have had its method's tags and ttl. Where the put says nothing of its own, any tag
   * removes the entry, and it lives no longer than a loaded one.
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
        return 0; // It needs the instance that the cached method is called on.
      }
    });
    return entry.with(type.name, {
      names: needsTags ? [ANY_TAG] : NONE,
      maxTtl: Math.min(...ttls),
    });
  }

  /** A closure of its own, so that it keeps none of a call's arguments alive. */
  private judgeOf(entry: Entry, own: Key | undefined): () => boolean {
    return () => this.isFit(entry.value) && this.movesOf(entry, own).length === 0;
  }

  /** If a load of the entry's key would no longer give its value: the writes of the keys that would. */
  private movesOf(entry: Entry, own: Key | undefined): Write[] {
    const { type, where } = this;
    const key = type.keys.bare(entry.key);
    if (own !== undefined) {
      const isDerived = entry.details.aliases.some(
        (alias) => alias.name === undefined && type.keys.bare(alias.key) === key,
      );
      return own === key || isDerived || !type.shape.isKnown ? [] : [keyWrite(type, own, 'set')];
    }
    return type.shape
      .changedKeyFields(key, entry.value)
      .map((field) =>
        isEncoded(key) || !isScalar(field)
          ? { kind: 'touch', type, cause: 'rollback' }
          : keyWrite(type, type.keys.of(field, where), 'set'),
      );
  }

  /** Whether a load could give this value. If not, it warns. */
  private isFit(value: unknown): boolean {
    const fault = this.type.shape.faultOf(value);
    if (fault === undefined) return true;
    this.engine.reporter.warnOnce(
      `${this.where} invalidates instead of storing, because its result ${fault}. Return what the cached method would, or use @CacheEvict.`,
    );
    return false;
  }

  /** With `key`, a result needs no primary key. */
  private ownKeyOf(result: unknown, rules: EntryRules): Key | undefined {
    try {
      return primaryKeyOf(this.type, result, rules, this.where);
    } catch {
      return undefined;
    }
  }

  /** A result that is stored under an argument suits only the calls whose argument has the same shape. */
  private tiedToArgument(entry: Entry, argument: unknown, { variant }: EntryRules): Entry {
    const { type, where } = this;
    if (!isObject(argument)) return entry;
    return withOrigin(type, entry, plainKeyOf({ type, by: undefined, where }, argument, variant));
  }

  /** The key that the first argument tells, if any. A DTO for a new entity tells none. */
  private keyToldBy(argument: unknown, rules: EntryRules): Key | undefined {
    const { type, where } = this;
    try {
      if (rules.primaryKey ?? type.settings.primaryKey)
        return keyInArgument(type, argument, rules, where);
      // As in @Cached, no argument is the empty list of arguments.
      return type.keys.of(argument === undefined ? [] : argument, where);
    } catch {
      return undefined;
    }
  }
}
