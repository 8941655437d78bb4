/* What an argument shows of itself. Unlike a result, it has to be asked: its key may be in a getter or `toJSON()`. */
import { looseCopy } from '../values/capture.js';
import { type ClassFacts, factsOf } from '../values/classes.js';
import { libraryClassOf } from '../values/libraries.js';
import { type Fields, isObject, isProxy, ownField, prototypeOf } from '../values/reflection.js';

/** The fields in which the known libraries keep a value, or a cache of it. */
const LIBRARY_FIELD =
  /^(?:[_$].*|[cdeos]|i\d|ts|loc|invalid|values|matrix|conversionAccuracy|(?:localW|w)eekData|isLuxon\w+|buffer|sub_type|position|low|high|unsigned|bytes|value)$/;
const COLLECTION = /^(?:Map|Set|ArrayBuffer|DataView|URLSearchParams|Headers)$/;
let webSymbols: readonly symbol[] | undefined;
const INTRINSIC: Record<string, readonly string[]> = {
  Error: ['stack', 'message', 'cause'],
  RegExp: ['lastIndex'],
};

/** The `toString` tag. Unlike `instanceof`, it works across realms, such as Jest's. */
export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

/** The text of a string, a number, or an object that stands for one, such as a `Date`. */
export function scalarText(value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  if (typeof value === 'number' || typeof value === 'bigint') return String(value);
  const json = isObject(value) ? jsonOf(value) : undefined;
  return typeof json === 'string' || typeof json === 'number' ? String(json) : undefined;
}

/** The results of an object's getters and `toJSON()`. A getter that throws is skipped. */
export function shownState(value: object): Record<string, unknown> {
  const shown: Record<string, unknown> = Object.create(null) as Record<string, unknown>;
  for (const name of inheritedFacts(value).getters) {
    try {
      shown[name] = Reflect.get(value, name);
    } catch {
      continue;
    }
  }
  const json = jsonOf(value) ?? undefined;
  if (json !== undefined && json !== value) shown.toJSON = json;
  return shown;
}

/** `factsOf`, through a proxy too. */
export function inheritedFacts(value: object): ClassFacts {
  return factsOf(isProxy(value) ? (Object.create(prototypeOf(value)) as object) : value);
}

/** Whether it is a date, an id or a decimal of a known library. Their fields hold caches beside the value. */
export function isKnownScalar(value: object, facts: ClassFacts): boolean {
  const library = libraryClassOf(value, facts);
  return (
    facts.builtIn === 'Date' ||
    library === 'immutable' ||
    library === 'bson' ||
    library === 'moment'
  );
}

/**
 * The names of an object's own state that is neither one of its items nor, for a record or an instance, an enumerable field.
 * A key's text has never held these, so they go in its notes.
 */
export function hiddenFieldsOf(value: object): PropertyKey[] {
  const facts = inheritedFacts(value);
  const isScalar = isKnownScalar(value, facts);
  const tag = tagOf(value);
  const isList = Array.isArray(value) || facts.builtIn === 'TypedArray';

  const names = Reflect.ownKeys(value);
  // An array's own names are its indexes, its length, and then the rest.
  if (Array.isArray(value)) return names.slice(names.indexOf('length') + 1);
  const isRecord = !isScalar && !isList && !COLLECTION.test(tag);
  return names.filter((name) => {
    if (name === 'constructor' || name === 'toJSON') return false;
    if (isRecord && isEnumerable(value, name)) return false;
    if (typeof name === 'symbol')
      return isScalar ? !ArrayBuffer.isView(ownField(value, name)) : !isWebSymbol(name);
    if (isList) return !/^\d+$/.test(name);
    if (isScalar) return facts.builtIn === 'Date' || !LIBRARY_FIELD.test(name);
    return !INTRINSIC[tag]?.includes(name);
  });
}

/** Some versions of Node keep the content of the web's classes under symbols. */
function isWebSymbol(name: symbol): boolean {
  webSymbols ??= [new Headers(), new URL('a:'), new URLSearchParams()].flatMap(
    Object.getOwnPropertySymbols,
  );
  return webSymbols.includes(name);
}

export function isEnumerable(value: object, name: PropertyKey): boolean {
  return Object.prototype.propertyIsEnumerable.call(value, name);
}

/** The result of `toJSON()`, if the value has that method. One that deletes a field does so from a copy. */
function jsonOf(value: object): unknown {
  const { toJSON } = value as Fields;
  if (typeof toJSON !== 'function' || ArrayBuffer.isView(value)) return undefined;
  if (isKnownScalar(value, factsOf(value))) return toJSON.call(value);
  const { value: copy, fault } = looseCopy(value);
  if (fault !== undefined) return withFieldsKept(value, () => toJSON.call(value));
  const json: unknown = toJSON.call(copy);
  return json === copy ? value : json;
}

/** For what has no faithful copy: lends it copies of its fields during `work`, and then gives it its own back. */
function withFieldsKept(value: object, work: () => unknown): unknown {
  const names = Reflect.ownKeys(value);
  const fields = names.map(
    (name) => Object.getOwnPropertyDescriptor(value, name) as PropertyDescriptor,
  );
  const copies = looseCopy(fields.map((field): unknown => field.value)).value as unknown[];
  names.forEach(
    (name, i) => isObject(copies[i]) && Reflect.defineProperty(value, name, { value: copies[i] }),
  );
  try {
    return work();
  } finally {
    const now = Reflect.ownKeys(value);
    // A field that is put back comes last, so all go if one has.
    if (now.length !== names.length || now.some((name, i) => name !== names[i]))
      for (const name of now) Reflect.deleteProperty(value, name);
    names.forEach((name, i) =>
      Reflect.defineProperty(value, name, fields[i] as PropertyDescriptor),
    );
  }
}
