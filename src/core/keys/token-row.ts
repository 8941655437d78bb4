import { factsOf } from '../values/classes.js';
import { type Fields, isObject } from '../values/reflection.js';
import type { Variant } from './variants.js';

/** Longer rows are not worth keeping. This also ends the walk of a cycle. */
const MAX_TOKENS = 128;

/** Marker tokens that no argument can equal. An object's first token is its prototype. */
const LIST = {};
const END = {};

/** Arguments flattened to tokens. Equal rows have equal `CallKey`s. None is another's prefix. */
export type TokenRow = unknown[];

/**
 * Flattens arguments without building a string. Returns undefined unless they are plain data.
 * @param length - If `given` is a method's argument list, how many of its items to use.
 */
export function rowOf(
  variant: Variant,
  given: unknown,
  length: number | undefined,
): TokenRow | undefined {
  if (length === undefined) {
    const row: TokenRow = [variant];
    return addTo(row, given) ? row : undefined;
  }
  const row: TokenRow = [variant, LIST, length];
  for (let i = 0; i < length; i++) if (!addTo(row, (given as unknown[])[i])) return undefined;
  return row;
}

function addTo(row: TokenRow, value: unknown): boolean {
  if (isObject(value)) return row.length < MAX_TOKENS && addObject(row, value);
  // NaN does not equal itself.
  return row.push(value) <= MAX_TOKENS && typeof value !== 'function' && value === value;
}

function addObject(row: TokenRow, value: object): boolean {
  const prototype = (Object.getPrototypeOf(value) as object | null) ?? Object.prototype;
  row.push(prototype);
  if (prototype === Object.prototype) {
    for (const name in value) {
      row.push(name);
      if (!addTo(row, (value as Fields)[name])) return false;
    }
    return addFields(row, value, Object.getOwnPropertySymbols(value));
  }
  if (prototype === Date.prototype) return addTo(row, (value as Date).getTime());
  if (prototype !== Array.prototype)
    return showsAllInFields(value) && addFields(row, value, Reflect.ownKeys(value));
  const items = value as unknown[];
  for (let i = 0; i < items.length; i++) if (!addTo(row, items[i])) return false;
  row.push(END);
  return true;
}

function addFields(row: TokenRow, value: object, names: readonly PropertyKey[]): boolean {
  for (let i = 0; i < names.length; i++) {
    const name = names[i] as PropertyKey;
    row.push(name);
    if (!addTo(row, (value as Fields)[name])) return false;
  }
  row.push(END);
  return true;
}

/** Whether the key encoder reads nothing of an instance but its own fields. */
function showsAllInFields(value: object): boolean {
  const { builtIn, members, hasPrivateState, passesOnFields, getters } = factsOf(value);
  const isOrdinary = builtIn === 'Object' && !members.has(Symbol.toStringTag);
  const usesGetters = getters.length > 0 && Object.keys(value).length === 0;
  return isOrdinary && !hasPrivateState && !passesOnFields && !usesGetters && !('toJSON' in value);
}
