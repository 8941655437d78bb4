import { SetMap } from '../support/set-map.js';
import {
  className,
  factsOf,
  type Fields,
  isObject,
  isPlain,
  jsonOf,
  shownState,
  tagOf,
} from './classes.js';

/** The property names that a path may show. Others may be data, as in a record keyed by email. */
const FIELD_NAME = /^[A-Za-z_$][\w$]{0,39}$/;

/**
 * The path of the first difference between two values: `''` at the top level, and undefined if they
 * are equal. The order of properties, maps and sets is ignored. The path contains no value.
 */
export function firstDifference(
  a: unknown,
  b: unknown,
  path = '',
  seen = new SetMap<object, object>(),
): string | undefined {
  if (Object.is(a, b) || (typeof a === 'function' && typeof b === 'function')) return undefined;
  if (!isObject(a) || !isObject(b) || className(a) !== className(b)) return path;
  if (seen.get(a)?.has(b)) return undefined;
  seen.add(a, b);
  const found = differenceInside(a, b, path, seen);
  // A pair is assumed equal only while it is being compared, or once it has proved equal.
  if (found !== undefined) seen.remove(a, b);
  return found;
}

function differenceInside(
  a: object,
  b: object,
  path: string,
  seen: SetMap<object, object>,
): string | undefined {
  const differs = (x: unknown, y: unknown): boolean =>
    firstDifference(x, y, path, seen) !== undefined;
  if (tagOf(a) === 'Map' || tagOf(a) === 'Set')
    return haveSameMembers(a as Set<unknown>, b as Set<unknown>, differs) ? undefined : path;
  const [x, y] = [contentOf(a), contentOf(b)];
  if (!isObject(x) || !isObject(y)) return Object.is(x, y) ? undefined : path;
  const isList = Array.isArray(x) && Array.isArray(y);
  for (const name of new Set([...Object.keys(x), ...Object.keys(y)])) {
    const step = isList ? `[${name}]` : FIELD_NAME.test(name) ? `${path && '.'}${name}` : '[?]';
    const found = firstDifference((x as Fields)[name], (y as Fields)[name], path + step, seen);
    if (found !== undefined) return found;
  }
  return isList && x.length !== y.length ? path : undefined;
}

/** What to compare of an object. Prefers `toJSON()`, which leaves out an ORM's internal state. */
function contentOf(value: object): unknown {
  const bytes = tagOf(value) === 'ArrayBuffer' ? new Uint8Array(value as ArrayBuffer) : value;
  if (ArrayBuffer.isView(bytes))
    return new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.byteLength).join();
  if (isPlain(value) || Array.isArray(value)) return value;
  if (tagOf(value) === 'RegExp' || tagOf(value) === 'Error') return String(value);
  const json = jsonOf(value);
  if (json !== undefined) return json;
  return factsOf(value).hasHiddenState ? { ...value, ...shownState(value) } : value;
}

function haveSameMembers(
  a: Set<unknown>,
  b: Set<unknown>,
  differs: (x: unknown, y: unknown) => boolean,
): boolean {
  if (a.size !== b.size) return false;
  const unmatched = [...b];
  return [...a].every((member) => {
    const match = unmatched.findIndex((other) => !differs(member, other));
    return match >= 0 && unmatched.splice(match, 1).length > 0;
  });
}
