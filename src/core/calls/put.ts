import type { Access } from '../cache/access.js';
import type { CacheType } from '../directory/cache-type.js';
import { lifetimeOf, primaryKeyOf, type Rules } from '../directory/describe-entry.js';
import { isReceipt } from '../directory/loaded-shape.js';
import { type Alias, type Entry, NONE } from '../entries/entry.js';
import { isEncoded, type Key } from '../keys/key-text.js';
import { ANY_TAG } from '../keys/names.js';
import { inVariant } from '../keys/variants.js';
import { isEmpty } from '../loading/describe-result.js';
import { questionOfKey } from '../loading/request.js';
import type { Untyped } from '../options/declared-types.js';
import { isObject } from '../values/classes.js';
import { asInvalidation, keyWrite, type Write } from '../writes/write.js';
import { isScalar, keyInArgument, type Planner } from './intent.js';
import { type OfArguments, rulesForCall, rulesOf, type ValueOptions } from './value-options.js';

export interface CachePutOptions<V = Untyped, A extends unknown[] = Untyped[]> extends ValueOptions<
  V,
  A
> {
  /** Where the result is stored. By default under its primary key, or else the first argument. */
  key?: OfArguments<A, unknown>;
}

/** A method with `@CachePut` in one registry. */
export class PutMethod {
  private readonly type: CacheType;
  private readonly rules: Rules;
  private readonly wholeType: Write;

  constructor(
    private readonly access: Access,
    private readonly where: string,
    private readonly options: CachePutOptions,
  ) {
    const type = (this.type = access.type);
    this.rules = rulesOf(options);
    this.wholeType = { kind: 'type', type, cause: 'set' };
    type.learn(this.rules);
  }

  readonly plan: Planner = (instance, args) => {
    const { access, type, where, options, wholeType } = this;
    const rules = access.rules(rulesForCall(this.rules, instance, args));
    const given = options.key && access.key(options.key.apply(instance, args), where);
    const told = given ?? this.keyToldBy(args[0], rules);
    // The argument may also be an unnamed alternate key.
    const asAlias = (key: Key): Alias[] => [{ name: undefined, key, given: false }];
    const suspected =
      told === undefined
        ? []
        : [keyWrite(type, inVariant(told, rules.variant), 'set', asAlias(told))];
    const succeeded = (result: unknown): Write[] => {
      try {
        if (isEmpty(result) || (isReceipt(result) && !this.isFit(result)))
          return told === undefined ? [wholeType] : suspected;
        const own =
          given === undefined
            ? primaryKeyOf(type, result, rules, where)
            : this.ownKeyOf(result, rules);
        const key = given ?? own ?? told ?? keyInArgument(type, args[0], rules, where);
        let entry = this.likeLoaded(access.entry(key, result, rules));
        if ((given ?? own) === undefined) entry = this.tiedToArgument(entry, args[0], rules);
        const writes = this.storing(entry, own, rules);
        // The method may have changed the value's key, as a new slug does.
        return told === undefined || entry.answers(inVariant(told, rules.variant), undefined)
          ? writes
          : [...suspected, ...writes];
      } catch (error) {
        // The source has changed, and nobody can say under which keys.
        access.reporter.error(error);
        return [...suspected, wholeType];
      }
    };
    return { type, succeeded, suspected };
  };

  /**
   * Sets an entry, unless it is unfit or belongs elsewhere. Before the first load, nobody can tell.
   * @param own - The primary key that its value gives, if the type has one.
   */
  private storing(entry: Entry, own: Key | undefined, rules: Rules): Write[] {
    const { type } = this;
    const write = this.access.setting(entry, rules);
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
    if (type.finders.length === 0) return entry;
    const needsTags =
      rules.tags === undefined && type.finders.some(({ tags }) => tags !== undefined);
    const ttls = type.finders.map(({ ttl }) => {
      try {
        return ttl === undefined || rules.ttl !== undefined
          ? Infinity
          : lifetimeOf(entry.value, ttl, this.where);
      } catch {
        return 0; // It needs the instance that the finder is called on.
      }
    });
    return entry.with(type.name, needsTags ? [ANY_TAG] : NONE, undefined, Math.min(...ttls));
  }

  /** Made here, so that it holds none of a call's arguments. */
  private judgeOf(entry: Entry, own: Key | undefined): () => boolean {
    return () => this.isFit(entry.value) && this.movesOf(entry, own).length === 0;
  }

  /** If a load of the entry's key would no longer give its value: the writes of the keys that would. */
  private movesOf(entry: Entry, own: Key | undefined): Write[] {
    const { type, access, where } = this;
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
          : keyWrite(type, access.key(field, where), 'set'),
      );
  }

  /** Whether a load could give this value. If not, it warns. */
  private isFit(value: unknown): boolean {
    const fault = this.type.shape.faultOf(value);
    if (fault === undefined) return true;
    this.access.reporter.warnOnce(
      `${this.where} invalidates instead of storing, because its result ${fault}. Return what the cached method would, or use @CacheEvict.`,
    );
    return false;
  }

  /** With `key`, a result needs no primary key. */
  private ownKeyOf(result: unknown, rules: Rules): Key | undefined {
    try {
      return primaryKeyOf(this.type, result, rules, this.where);
    } catch {
      return undefined;
    }
  }

  /** A result that is stored under an argument suits the calls whose argument means the same. */
  private tiedToArgument(entry: Entry, argument: unknown, { variant }: Rules): Entry {
    const { type, where } = this;
    if (!isObject(argument)) return entry;
    const { key, meaning } = questionOfKey({ type, by: undefined, where }, argument, variant);
    return meaning === '' ? entry : entry.with(type.name, NONE, { key, meaning });
  }

  /** The key that the first argument tells, if any. A DTO for a new entity tells none. */
  private keyToldBy(argument: unknown, rules: Rules): Key | undefined {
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
