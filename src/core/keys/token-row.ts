import { factsOf } from '../values/classes.js';
import { type Fields, isObject } from '../values/reflection.js';
import type { Variant } from './variants.js';

/** Longer rows are not worth keeping. This also ends the walk of a cycle. */
const MAX_TOKENS = 128;
/** What the functions below give, in place of the next free index, for what is no plain data. */
const FAILED = MAX_TOKENS + 1;

/** An object's last token, which no argument can equal. Its first is its prototype. */
const END = {};

/**
 * Arguments flattened to tokens, and perhaps holes after those. Equal rows have equal `CallKey`s.
 * None is another's prefix.
 */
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
  // Growing an array costs more than filling it. V8 makes one of up to this size at once.
  const row: TokenRow = new Array(16);
  row[0] = variant;
  row[1] = length;
  const end =
    length === undefined ? put(row, 2, given) : putItems(row, 2, given as unknown[], length);
  return end < FAILED ? row : undefined;
}

/** A copy without the holes, to keep. */
export function trimmed(row: TokenRow): TokenRow {
  return row.filter(() => true);
}

function put(row: TokenRow, at: number, value: unknown): number {
  // NaN does not equal itself.
  if (at >= MAX_TOKENS || typeof value === 'function' || Number.isNaN(value)) return FAILED;
  if (isObject(value)) return putObject(row, at, value);
  row[at] = value;
  return at + 1;
}

function putObject(row: TokenRow, start: number, value: object): number {
  const prototype = (Object.getPrototypeOf(value) as object | null) ?? Object.prototype;
  let at = start;
  row[at++] = prototype;
  if (prototype === Object.prototype) {
    for (const name in value) {
      row[at] = name;
      if ((at = put(row, at + 1, (value as Fields)[name])) === FAILED) return FAILED;
    }
    at = putFields(row, at, value, Object.getOwnPropertySymbols(value));
  } else if (prototype === Date.prototype) {
    return put(row, at, (value as Date).getTime());
  } else if (prototype === Array.prototype) {
    at = putItems(row, at, value as unknown[], (value as unknown[]).length);
  } else {
    at = showsAllInFields(value) ? putFields(row, at, value, Reflect.ownKeys(value)) : FAILED;
  }
  if (at >= MAX_TOKENS) return FAILED;
  row[at] = END;
  return at + 1;
}

function putItems(row: TokenRow, start: number, items: unknown[], length: number): number {
  let at = start;
  for (let i = 0; i < length && at < FAILED; i++) at = put(row, at, items[i]);
  return at;
}

function putFields(
  row: TokenRow,
  start: number,
  value: object,
  names: readonly PropertyKey[],
): number {
  let at = start;
  for (let i = 0; i < names.length && at < FAILED; i++) {
    const name = (row[at] = names[i] as PropertyKey);
    at = put(row, at + 1, (value as Fields)[name]);
  }
  return at;
}

/** Whether the key encoder reads nothing of an instance but its own fields. */
function showsAllInFields(value: object): boolean {
  const { builtIn, members, hasPrivateState, passesOnFields, getters } = factsOf(value);
  const isOrdinary = builtIn === 'Object' && !members.has(Symbol.toStringTag);
  const usesGetters = getters.length > 0 && Object.keys(value).length === 0;
  return isOrdinary && !hasPrivateState && !passesOnFields && !usesGetters && !('toJSON' in value);
}
