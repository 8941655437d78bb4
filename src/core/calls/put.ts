import type { Access } from '../cache/access.js';
import type { CacheType } from '../directory/cache-type.js';
import { primaryKeyOf, type Rules } from '../directory/describe-entry.js';
import type { Key } from '../keys/key-space.js';
import { isEmpty } from '../loading/describe-result.js';
import type { Untyped } from '../options/declared-types.js';
import { keyWrite, setWrite, type Write } from '../writes/write.js';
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

  return (instance, args) => {
    const rules = rulesForCall(methodRules, instance, args);
    const given = options.key && type.keys.of(options.key.apply(instance, args), where);
    const told = given ?? keyToldBy(args[0], type, rules, where);
    // The argument may also be an unnamed alternate key.
    const suspected =
      told === undefined
        ? []
        : [keyWrite(type, told, 'set', [{ name: undefined, key: told, given: false }])];
    const succeeded = (result: unknown): Write[] => {
      if (isEmpty(result)) return told === undefined ? [wholeType] : suspected;
      try {
        const known = given ?? primaryKeyOf(type, result, rules, where) ?? told;
        const key = known ?? keyInArgument(type, args[0], rules, where);
        return [setWrite(type, access.entry(key, result, rules))];
      } catch (error) {
        // The source has changed, and nobody can say under which keys.
        access.reporter.error(error);
        return [...suspected, wholeType];
      }
    };
    return { type, succeeded, suspected };
  };
}

/** The key that the first argument tells, if any. A DTO for a new entity tells none. */
function keyToldBy(
  argument: unknown,
  type: CacheType,
  rules: Rules,
  where: string,
): Key | undefined {
  const hasPrimaryKey = (rules.primaryKey ?? type.settings.primaryKey) !== undefined;
  try {
    if (hasPrimaryKey) return keyInArgument(type, argument, rules, where);
    // As in @Cached, no argument is the empty list of arguments.
    return type.keys.of(argument === undefined ? [] : argument, where);
  } catch {
    return undefined;
  }
}
