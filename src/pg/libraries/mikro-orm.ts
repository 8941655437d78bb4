import type { DatabaseReading } from '../../core/outside/database/cache-database.js';

interface Entity {
  readonly __entity?: unknown;
  readonly __helper?: { readonly __managed?: unknown };
}

/** A managed entity belongs to one request's unit of work, which would flush another's changes. */
export function refuseManagedEntities(reading: DatabaseReading, value: unknown): void {
  const objects = new Set([value]);
  const add = (item: unknown): void => {
    if (typeof item === 'object' && item !== null) objects.add(item);
  };
  for (const object of objects) {
    if (typeof object !== 'object' || object === null || ArrayBuffer.isView(object)) continue;
    const entity: Entity = object;
    if (entity.__entity === true && entity.__helper?.__managed) {
      return reading.caveat(
        'never',
        'it returns entities that MikroORM manages. Return plain data, such as `serialize(entity)`.',
      );
    }
    if (Array.isArray(object) || object instanceof Map || object instanceof Set) {
      object.forEach(add);
    } else {
      // Getters are left alone, as they may load or throw. A collection hides its owner.
      for (const name of Object.getOwnPropertyNames(object)) {
        add(Object.getOwnPropertyDescriptor(object, name)?.value);
      }
    }
  }
}
