import { checkTypeName, type TypeName, type Untyped } from '../../adapter-api.js';
import { DecoratedMethod, Site } from '../binding/site.js';

/**
 * Calls a singleton's method with each `CacheChangeEvent` that concerns one of `types`, or with
 * every event, until the application closes.
 */
export function OnCacheChange(types?: TypeName | readonly TypeName[] | null): MethodDecorator {
  return (target, name, descriptor: TypedPropertyDescriptor<Untyped>) => {
    const place = new DecoratedMethod('OnCacheChange', target, name, descriptor);
    const listensTo = [types ?? []].flat();
    for (const type of listensTo) checkTypeName(place.where, type);
    new Site(place, () => true, { listensTo });
  };
}
