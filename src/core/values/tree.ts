import { factsOf, type Fields, isObject } from './classes.js';
import { isDataInstance } from './copy.js';

/*
 * Rows and pages are trees of plain data. The cache's own copy of a value never changes, so it is
 * checked once with `isTree`, and then copied for each hit without `deepCopy`'s checks.
 */

const MAX_DEPTH = 32;

/** Whether `copyTree` matches `deepCopy`: no object occurs twice, and all fields are ordinary. */
export function isTree(value: unknown, seen = new Set<object>(), depth = 0): boolean {
  if (!isObject(value)) return true;
  if (depth === MAX_DEPTH || seen.size === seen.add(value).size) return false;
  const prototype = Object.getPrototypeOf(value) as object | null;
  const names = Reflect.ownKeys(value);
  if (prototype === Date.prototype) return names.length === 0;
  if (prototype === Array.prototype) {
    const items = value as unknown[];
    return (
      names.length === items.length + 1 &&
      names.at(-1) === 'length' &&
      items.every((item) => isTree(item, seen, depth + 1))
    );
  }
  if (
    prototype === null ||
    (prototype !== Object.prototype && !(isDataInstance(value) && !factsOf(value).passesOnFields))
  )
    return false;
  return names.every((name) => {
    const {
      value: field,
      enumerable,
      writable,
    } = Object.getOwnPropertyDescriptor(value, name) as PropertyDescriptor;
    return (
      typeof name === 'string' &&
      enumerable &&
      writable &&
      !(name in prototype) &&
      isTree(field, seen, depth + 1)
    );
  });
}

export function copyTree(value: unknown): unknown {
  if (!isObject(value)) return value;
  if (Array.isArray(value)) return value.map(copyTree);
  const prototype = Object.getPrototypeOf(value) as object;
  if (prototype === Date.prototype) return new Date((value as Date).getTime());
  const copy: Fields =
    prototype === Object.prototype
      ? { ...value }
      : Object.assign(Object.create(prototype) as Fields, value);
  for (const name in copy) {
    const field = copy[name];
    if (isObject(field)) copy[name] = copyTree(field);
  }
  return copy;
}
