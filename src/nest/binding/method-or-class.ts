import { DecoratedMethod, type Method, sitesOf } from './site.js';

type Decorate = (prototype: object, name: string | symbol, descriptor: PropertyDescriptor) => void;

/**
 * Applies a decorator to a method, or to a class, where it goes around each method that has none of its own.
 * @param mark - The key under which it notes `value` on what it decorates. Its description is the decorator's name.
 */
export function decorateMethodOrClass(
  mark: symbol,
  value: unknown,
  wrap: (place: DecoratedMethod) => void,
  [target, name, descriptor]: [object, (string | symbol)?, PropertyDescriptor?],
): void {
  const decorate: Decorate = (...method) => {
    const place = new DecoratedMethod(String(mark.description), ...method);
    wrap(place);
    Reflect.defineMetadata(mark, value, place.descriptor.value as Method);
  };
  if (name !== undefined) return decorate(target, name, descriptor as PropertyDescriptor);
  const { prototype } = target as { prototype: object };
  Reflect.defineMetadata(mark, value, target);
  for (const place of unmarkedMethods(prototype, mark)) decorateInClass(prototype, place, decorate);
}

/** Decorates a method for the instances of one class, which declares or inherits it. */
function decorateInClass(prototype: object, place: DecoratedMethod, decorate: Decorate): void {
  const { name, method } = place;
  const decorated = { ...place.descriptor };
  decorate(prototype, name, decorated);
  if (place.prototype === prototype || !isDecorated(place))
    return void Object.defineProperty(prototype, name, decorated);
  // A copy in the subclass would pass for an override, for which Nest's GraphQL schema and our checks
  // at start ignore the inherited decorators. So the method stays in the class that declares it.
  place.replaceWith(function (this: object, ...args: unknown[]): unknown {
    const isOfClass = Object.prototype.isPrototypeOf.call(prototype, this);
    return Reflect.apply(isOfClass ? decorated.value : method, this, args);
  });
  Object.defineProperty(place.prototype, name, place.descriptor);
}

function isDecorated({ prototype, name, method }: DecoratedMethod): boolean {
  return (
    Reflect.getOwnMetadataKeys(method).length > 0 ||
    sitesOf(prototype).some(({ place }) => place.name === name)
  );
}

/** The methods that an instance would call, inherited ones too, but for those that have the decorator. */
function unmarkedMethods(prototype: object, mark: symbol): DecoratedMethod[] {
  const found: DecoratedMethod[] = [];
  const seen = new Set<string | symbol>(['constructor']);
  const marked = sitesOf(prototype).filter(({ traits }) => traits.mark === mark);
  for (
    let at = prototype;
    Object.getPrototypeOf(at) !== null;
    at = Object.getPrototypeOf(at) as object
  ) {
    for (const { place } of marked) if (place.prototype === at) seen.add(place.name);
    for (const [name, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(at))) {
      if (typeof descriptor.value === 'function' && !seen.has(name))
        found.push(new DecoratedMethod(String(mark.description), at, name, descriptor));
      seen.add(name);
    }
  }
  return found;
}
