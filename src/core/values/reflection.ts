/* Ways to look at a value that run none of its code: no getter, no `toJSON`, no trap of a proxy. */

/** An object viewed as a record of its fields. */
export type Fields = Record<PropertyKey, unknown>;

interface UtilHost {
  process?: {
    getBuiltinModule?(id: string): {
      types: { isProxy(value: unknown): boolean };
      isDeepStrictEqual(a: unknown, b: unknown): boolean;
    };
  };
}

const util = (globalThis as UtilHost).process?.getBuiltinModule?.('node:util');

/** A browser cannot tell. */
export const isProxy: (value: unknown) => boolean = util?.types.isProxy ?? (() => false);

/** Whether a typed array has more than its items. Node can tell without a list of them all. */
export function hasNamedFields(typedArray: object): boolean {
  const items = Uint8Array.prototype.subarray.call(typedArray);
  if (util) return !util.isDeepStrictEqual(typedArray, items);
  return Reflect.ownKeys(typedArray).length > items.length;
}

export function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

export function prototypeOf(value: object): object | null {
  return Object.getPrototypeOf(value) as object | null;
}

/** An own field's value. Undefined for an accessor. */
export function ownField(value: object, name: PropertyKey): unknown {
  return isProxy(value) ? undefined : Object.getOwnPropertyDescriptor(value, name)?.value;
}

/** The own enumerable fields, in an object with no prototype. An accessor's value is `ifAccessor`. */
export function ownFields(value: object, ifAccessor?: unknown): Fields {
  const fields = Object.create(null) as Fields;
  for (const name of isProxy(value) ? [] : Object.keys(value)) {
    const field = Object.getOwnPropertyDescriptor(value, name) as PropertyDescriptor;
    fields[name] = 'value' in field ? field.value : ifAccessor;
  }
  return fields;
}

/** The values of a `Set`, or the keys and values of a `Map` in turn. A subclass's own iterator is not asked. */
export function membersOfCollection(collection: object, isMap: boolean): unknown[] {
  if (!isMap) return [...Set.prototype.values.call(collection)];
  const members: unknown[] = [];
  Map.prototype.forEach.call(collection, (value, key) => members.push(key, value));
  return members;
}

export function sourceOf(code: unknown): string {
  return typeof code === 'function' ? Function.prototype.toString.call(code) : '';
}
