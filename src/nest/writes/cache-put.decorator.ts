import type { Engine } from '../../core/cache/engine.js';
import type { TypeName, Untyped, ValueOf } from '../../core/cache-types.js';
import type { Key } from '../../core/keys/key-space.js';
import { isEmpty } from '../../core/loading/describe-result.js';
import { FUNCTION } from '../../core/options/checks.js';
import type { CacheType } from '../../core/types/cache-type.js';
import { primaryKeyOf, type Rules } from '../../core/types/describe-entry.js';
import { keyWrite, setWrite, type Write } from '../../core/writes/write.js';
import type { ArgumentsOf, DecoratorFor, OfArguments } from '../binding/decorator-types.js';
import { Place } from '../binding/site.js';
import {
  checkDecorator,
  rulesForCall,
  rulesOf,
  VALUE_OPTIONS,
  type ValueOptions,
} from '../binding/value-options.js';
import { decorateWrite, keyInArgument, type Planner } from './write-method.js';

export interface CachePutOptions<V = Untyped, A extends unknown[] = Untyped[]> extends ValueOptions<
  V,
  A
> {
  /** Where the result is stored. By default under its primary key, or else the first argument. */
  key?: OfArguments<A, unknown>;
}

/** Stores the method's result when it has succeeded. An empty result or an error invalidates instead. */
export function CachePut<T extends TypeName, M = Untyped>(
  type: T,
  options?: CachePutOptions<ValueOf<T>, ArgumentsOf<M>>,
): DecoratorFor<M, ValueOf<T> | null | undefined | void>;
export function CachePut(type: string, options: CachePutOptions = {}): MethodDecorator {
  return (target, name, descriptor) => {
    const place = new Place('CachePut', target, name, descriptor);
    const where = checkDecorator(place, type, options, { key: FUNCTION, ...VALUE_OPTIONS });
    decorateWrite(place, 'put', (engine) => planPut(engine, type, options, where));
  };
}

function planPut(
  engine: Engine,
  typeName: string,
  options: CachePutOptions,
  where: string,
): Planner {
  const type = engine.types.get(typeName);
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
        return [setWrite(type, engine.writes.entry(type, key, result, rules))];
      } catch (error) {
        // The source has changed, and nobody can say under which keys.
        engine.reporter.error(error);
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
