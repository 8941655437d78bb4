import {
  type CachePutOptions,
  FUNCTION,
  type TypeName,
  type Untyped,
  VALUE_OPTIONS,
  type ValueOf,
} from '../../adapter-api.js';
import type { ArgumentsOf, DecoratorFor } from '../binding/decorator-types.js';
import { DecoratedMethod } from '../binding/site.js';
import { decorateWrite } from './write-method.js';

/** Stores the method's result when it has succeeded. An empty result or an error invalidates instead. */
export function CachePut<T extends TypeName, M = Untyped>(
  type: T,
  options?: CachePutOptions<ValueOf<T>, ArgumentsOf<M>>,
): DecoratorFor<M, ValueOf<T> | null | undefined | void>;
export function CachePut(type: string, unchecked: CachePutOptions = {}): MethodDecorator {
  return (target, name, descriptor) => {
    const place = new DecoratedMethod('CachePut', target, name, descriptor);
    const [where, options] = place.check(type, unchecked, { key: FUNCTION, ...VALUE_OPTIONS });
    decorateWrite(place, 'puts', [type], (calls) => calls.put(type, where, options));
  };
}
