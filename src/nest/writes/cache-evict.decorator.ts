import type { Engine } from '../../core/cache/engine.js';
import { requireKeyName, tagWrites } from '../../core/cache/write-builder.js';
import type { TypeName, Untyped } from '../../core/cache-types.js';
import { CacheConfigError } from '../../core/errors.js';
import { LIST, requirePrimaryKey } from '../../core/loading/bulk-load.js';
import type { Tags } from '../../core/options/cache-options.js';
import { BOOLEAN, checkValue, FUNCTION, TEXT } from '../../core/options/checks.js';
import { CACHE_OPTIONS } from '../../core/options/settings.js';
import { NO_RULES } from '../../core/types/describe-entry.js';
import { keyWrite, type Write } from '../../core/writes/write.js';
import type { ArgumentsOf, DecoratorFor, OfArguments } from '../binding/decorator-types.js';
import { Place } from '../binding/site.js';
import { checkDecorator } from '../binding/value-options.js';
import { decorateWrite, isScalar, keyInArgument, type Planner } from './write-method.js';

/** With none of `key`, `keys`, `all` and `tags`, the first argument is the key, or an entity. */
export interface CacheEvictOptions<A extends unknown[] = Untyped[]> {
  key?: OfArguments<A, unknown>;
  keys?: OfArguments<A, Iterable<unknown>>;
  /** Empties the type. */
  all?: boolean;
  /** The named alternate key that the key or keys are of. */
  by?: string;
  /** Invalidates these tags, in every type. */
  tags?: Tags | OfArguments<A, Tags>;
}

const EVICT_OPTIONS = {
  key: FUNCTION,
  keys: FUNCTION,
  all: BOOLEAN,
  by: TEXT,
  tags: CACHE_OPTIONS.tags,
};

/** Deletes when the method has succeeded. If it throws, the same keys are invalidated. */
export function CacheEvict<M = Untyped>(
  type: TypeName,
  options?: CacheEvictOptions<ArgumentsOf<M>>,
): DecoratorFor<M>;
export function CacheEvict(type: string, options: CacheEvictOptions = {}): MethodDecorator {
  return (target, name, descriptor) => {
    const place = new Place('CacheEvict', target, name, descriptor);
    const where = checkDecorator(place, type, options, EVICT_OPTIONS);
    if ([options.key, options.keys, options.all].filter(Boolean).length > 1) {
      throw new CacheConfigError(`${where}: give only one of \`key\`, \`keys\` and \`all\`.`);
    }
    decorateWrite(place, 'evict', (engine) => planEviction(engine, type, options, where));
  };
}

function planEviction(
  engine: Engine,
  typeName: string,
  options: CacheEvictOptions,
  where: string,
): Planner {
  const { key, keys, all, by, tags } = options;
  const type = engine.types.get(typeName);
  if (by !== undefined) {
    requireKeyName(type, by, where);
    if (type.settings.alternateKeys.some(({ name }) => name === by)) {
      requirePrimaryKey(type, NO_RULES, where, '`by`');
    }
  }

  const removal = (given: unknown): Write => {
    const canonical = type.keys.of(given, where);
    return by === undefined
      ? keyWrite(type, canonical, 'delete')
      : engine.writes.removeBy(type, by, canonical, 'delete');
  };

  const removals = (instance: unknown, args: unknown[]): Write[] => {
    if (all) return [{ kind: 'type', type, cause: 'clear' }];
    if (key !== undefined) return [removal(key.apply(instance, args))];
    if (keys !== undefined) {
      const given = keys.apply(instance, args);
      checkValue(where, 'the result of `keys`', given, LIST);
      return Array.from(given, removal);
    }
    if (tags !== undefined) return [];
    if (isScalar(args[0])) return [removal(args[0])];
    return [keyWrite(type, keyInArgument(type, args[0], NO_RULES, where), 'delete')];
  };

  return (instance, args) => {
    const tagged = typeof tags === 'function' ? tags.apply(instance, args) : (tags ?? []);
    const writes = [...removals(instance, args), ...tagWrites(where, tagged)];
    return { type, succeeded: () => writes, suspected: writes };
  };
}
