import {
  CacheConfigError,
  type CacheEvictOptions,
  EVICT_OPTIONS,
  type TypeName,
  type Untyped,
} from '../../adapter-api.js';
import type { ArgumentsOf, DecoratorFor } from '../binding/decorator-types.js';
import { DecoratedMethod } from '../binding/site.js';
import { decorateWrite } from './write-method.js';

/** Deletes when the method has succeeded. If it throws, the same keys are invalidated. */
export function CacheEvict<M = Untyped>(
  type: TypeName,
  options?: CacheEvictOptions<ArgumentsOf<M>>,
): DecoratorFor<M>;
export function CacheEvict(type: string, unchecked: CacheEvictOptions = {}): MethodDecorator {
  return (target, name, descriptor) => {
    const place = new DecoratedMethod('CacheEvict', target, name, descriptor);
    const [where, options] = place.check(type, unchecked, EVICT_OPTIONS);
    if ([options.key, options.keys, options.all].filter(Boolean).length > 1) {
      throw new CacheConfigError(`${where}: give only one of \`key\`, \`keys\` and \`all\`.`);
    }
    const isByTagsAlone =
      options.tags !== undefined && !(options.key ?? options.keys ?? options.all);
    decorateWrite(place, 'evicts', isByTagsAlone ? [] : [type], (calls) =>
      calls.evict(type, where, options),
    );
  };
}
