import { obstacle, type WatchedLoad } from '../../core/ports/cache-database.js';

/** What MikroORM keeps on each entity, as the hidden property `__helper`. */
interface Helper {
  readonly __managed?: unknown;
  readonly __em?: unknown;
}

const ownValue = (object: object, name: string): unknown =>
  Object.getOwnPropertyDescriptor(object, name)?.value;

/** Refuses to cache managed entities: one request's unit of work would flush another's changes. */
export function refuseManagedEntities(load: WatchedLoad, value: unknown): void {
  const objects = new Set<object>();
  const add = (item: unknown): void => {
    if (typeof item === 'object' && item !== null && !ArrayBuffer.isView(item)) objects.add(item);
  };
  add(value);
  for (const object of objects) {
    const helper = ownValue(object, '__helper') as Helper | undefined;
    if (helper?.__managed || helper?.__em) {
      return load.add(
        obstacle(
          'none',
          'it returns entities that MikroORM manages. Return plain data, such as `serialize(entity)`.',
        ),
      );
    }
    if (Array.isArray(object) || object instanceof Map || object instanceof Set) {
      object.forEach(add);
    } else {
      // Getters are left alone, as they may load or throw.
      for (const name of Object.keys(object)) add(ownValue(object, name));
    }
  }
}
