import type { Access } from '../cache/access.js';
import type { CacheType } from '../directory/cache-type.js';
import { primaryKeyOf, type Rules } from '../directory/describe-entry.js';
import { isReceipt } from '../directory/loaded-shape.js';
import { type Entry, NONE, type Origin } from '../entries/entry.js';
import type { Key } from '../keys/key-text.js';
import { inVariant } from '../keys/variants.js';
import { isEmpty } from '../loading/describe-result.js';
import { questionOf } from '../loading/request.js';
import type { Untyped } from '../options/declared-types.js';
import { isObject } from '../values/classes.js';
import { asInvalidation, keyWrite, type Write } from '../writes/write.js';
import { keyInArgument, type Planner } from './intent.js';
import { type OfArguments, rulesForCall, rulesOf, type ValueOptions } from './value-options.js';

export interface CachePutOptions<V = Untyped, A extends unknown[] = Untyped[]> extends ValueOptions<
  V,
  A
> {
  /** Where the result is stored. By default under its primary key, or else the first argument. */
  key?: OfArguments<A, unknown>;
}

export function planPut(access: Access, options: CachePutOptions, where: string): Planner {
  const { type } = access;
  const methodRules = rulesOf(options);
  type.learn(methodRules);
  const wholeType: Write = { kind: 'type', type, cause: 'set' };

  /** Whether a load could give this value. If not, it warns. */
  const isFit = (value: unknown): boolean => {
    const fault = type.shape.faultOf(value);
    if (fault === undefined) return true;
    access.reporter.warnOnce(
      `${where} invalidates instead of storing, because its result ${fault}. Return what the cached method would, or use @CacheEvict.`,
    );
    return false;
  };

  /** The writes for a result that belongs under `key`, unless it is unfit or says otherwise itself. */
  const storing = (key: Key, result: unknown, rules: Rules, origin?: Origin): Write[] => {
    const entry = access.entry(key, result, rules).with(type.name, NONE, origin);
    const write = access.setting(entry, rules);
    const newKeys = type.shape.newKeysOf(key, result).filter((other) => !isEmpty(other));
    if (!isFit(result) || newKeys.length > 0) {
      const others = newKeys.map((other) => keyWrite(type, access.key(other, where), 'set'));
      return [asInvalidation(write, 'set'), ...others];
    }
    if (!type.shape.isKnown) type.shape.unjudged.set(entry, judgeOf(key, entry));
    return [write];
  };

  // Made here, so that it holds none of a call's arguments.
  const judgeOf =
    (key: Key, { value }: Entry) =>
    (): boolean =>
      isFit(value) && type.shape.newKeysOf(key, value).length === 0;

  return (instance, args) => {
    const rules = access.rules(rulesForCall(methodRules, instance, args));
    const given = options.key && type.keys.of(options.key.apply(instance, args), where);
    const told = given ?? keyToldBy(args[0], type, rules, where);
    // The argument may also be an unnamed alternate key.
    const suspected =
      told === undefined
        ? []
        : [
            keyWrite(type, inVariant(told, rules.variant), 'set', [
              { name: undefined, key: told, given: false },
            ]),
          ];
    const succeeded = (result: unknown): Write[] => {
      try {
        if (isEmpty(result) || (isReceipt(result) && !isFit(result)))
          return told === undefined ? [wholeType] : suspected;
        const own = given ?? primaryKeyOf(type, result, rules, where);
        if (own === undefined) {
          const key = told ?? keyInArgument(type, args[0], rules, where);
          return storing(key, result, rules, originOf(access, args[0], key, rules));
        }
        const writes = storing(own, result, rules);
        // The method may have changed the value's key, as a new slug does.
        const keeps = (key: Key): boolean =>
          writes.some(
            (write) => write.kind === 'key' && write.aliases.some((alias) => alias.key === key),
          );
        return told === undefined || told === own || keeps(told)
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
}

function hasPrimaryKey(type: CacheType, rules: Rules): boolean {
  return (rules.primaryKey ?? type.settings.primaryKey) !== undefined;
}

/** A result that is stored under an argument suits the calls whose argument means the same. */
function originOf(
  access: Access,
  argument: unknown,
  key: Key,
  { variant }: Rules,
): Origin | undefined {
  if (!isObject(argument)) return undefined;
  const { type } = access;
  const { meaning } = questionOf({ type, by: undefined, where: type.label }, argument, variant);
  return meaning === '' ? undefined : { key: inVariant(key, variant), meaning };
}

/** The key that the first argument tells, if any. A DTO for a new entity tells none. */
function keyToldBy(
  argument: unknown,
  type: CacheType,
  rules: Rules,
  where: string,
): Key | undefined {
  try {
    if (hasPrimaryKey(type, rules)) return keyInArgument(type, argument, rules, where);
    // As in @Cached, no argument is the empty list of arguments.
    return type.keys.of(argument === undefined ? [] : argument, where);
  } catch {
    return undefined;
  }
}
