import { pathTo } from '../support/paths.js';
import { SetMap } from '../support/set-map.js';
import { type ClassFacts, className, factsOf } from './classes.js';
import { columnsOfRecord, type ImmutableClass, isImmutable, libraryClassOf } from './libraries.js';
import { type Fields, isObject, membersOfCollection, ownField, ownFields } from './reflection.js';

/**
 * The path of the first difference between two values: `''` at the top level, and undefined if they
 * are equal. The order of properties, maps and sets is ignored, and so is what only a getter or
 * `toJSON()` would show. The path contains no value.
 * @param isOrdered - That order counts too.
 */
export function firstDifference(
  a: unknown,
  b: unknown,
  immutable: readonly ImmutableClass[],
  isOrdered = false,
): string | undefined {
  const assumed = new SetMap<object, object>();

  function compare(x: unknown, y: unknown, path: string): string | undefined {
    if (Object.is(x, y) || (typeof x === 'function' && typeof y === 'function')) return undefined;
    if (!isObject(x) || !isObject(y) || className(x) !== className(y)) return path;
    if (assumed.get(x)?.has(y)) return undefined;
    assumed.add(x, y);
    const found = compareInside(x, y, path);
    // A pair is assumed equal only while it is being compared, or once it has proved equal.
    if (found !== undefined) assumed.remove(x, y);
    return found;
  }

  function compareInside(x: object, y: object, path: string): string | undefined {
    const facts = factsOf(x);
    const { builtIn } = facts;
    const text = textOfValue(x, facts, immutable);
    if (text !== undefined) return text === textOfValue(y, facts, immutable) ? undefined : path;
    if (builtIn === 'Map' || builtIn === 'Set') {
      const isSame = (p: unknown, q: unknown): boolean => compare(p, q, path) === undefined;
      const [p, q] = [itemsOfCollection(x), itemsOfCollection(y)];
      if (isOrdered ? !isSame(p, q) : !haveSameMembers(p, q, isSame)) return path;
    }
    // An active record's other fields are its library's bookkeeping.
    const [p, q] = [x, y].map((each) => ownFields(columnsOfRecord(each) ?? each)) as [
      Fields,
      Fields,
    ];
    const [ofP, ofQ] = [Object.keys(p), Object.keys(q)];
    if (isOrdered && ofP.some((name, i) => name !== ofQ[i])) return path;
    for (const name of new Set([...ofP, ...ofQ])) {
      const found = compare(p[name], q[name], pathTo(path, name, builtIn === 'Array'));
      if (found !== undefined) return found;
    }
    return builtIn === 'Array' && (x as unknown[]).length !== (y as unknown[]).length
      ? path
      : undefined;
  }

  return compare(a, b, '');
}

/** The whole content of a value whose fields do not show it, or show caches beside it. */
function textOfValue(
  value: object,
  facts: ClassFacts,
  immutable: readonly ImmutableClass[],
): string | undefined {
  switch (facts.builtIn) {
    case 'ArrayBuffer':
      return new Uint8Array(value as ArrayBuffer).join();
    case 'TypedArray':
    case 'DataView': {
      const { buffer, byteOffset, byteLength } = value as DataView;
      return new Uint8Array(buffer, byteOffset, byteLength).join();
    }
    case 'Date':
      return String(Date.prototype.getTime.call(value));
    case 'RegExp':
      return String(new RegExp(value as RegExp));
    case 'Error':
      return String(ownField(value, 'message'));
  }
  // These have promised that nothing changes them, so their `toJSON()` cannot either.
  const library = libraryClassOf(value, facts);
  const isKnown = library === 'immutable' || library === 'moment';
  const mayAsk = isKnown || (facts.hasPrivateState && isImmutable(value, facts, immutable));
  return mayAsk && facts.members.has('toJSON') ? JSON.stringify(value) : undefined;
}

function itemsOfCollection(collection: object): unknown[] {
  return factsOf(collection).builtIn === 'Map'
    ? [...Map.prototype.entries.call(collection)]
    : membersOfCollection(collection, false);
}

function haveSameMembers(
  a: unknown[],
  unmatched: unknown[],
  isSame: (x: unknown, y: unknown) => boolean,
): boolean {
  return (
    a.length === unmatched.length &&
    a.every((member) => {
      const match = unmatched.findIndex((other) => isSame(member, other));
      return match >= 0 && unmatched.splice(match, 1).length > 0;
    })
  );
}
