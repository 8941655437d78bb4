import { hasMethods } from '../options/checks.js';
import { factsOf, isObject, isPlain, scalarText, tagOf } from './classes.js';

type Copies = Map<object, unknown>;

/** `clone: true`: a deep copy that keeps classes and cycles, and shares what it cannot copy. */
export function deepCopy<T>(value: T): T {
  if (!isObject(value)) return value;
  const copies: Copies = new Map();
  const root = shellOf(value, copies);
  const copyOf = (part: unknown): unknown => (isObject(part) ? shellOf(part, copies) : part);
  // A map's loop also visits what is added while it runs, so no depth can overflow the stack.
  for (const [original, shell] of copies) fill(original, shell as object, copyOf);
  return root as T;
}

/** Returns an object's copy. One with fields starts empty, and is queued in `copies` for `fill`. */
function shellOf(value: object, copies: Copies): unknown {
  let shell = copies.get(value);
  if (shell === undefined) {
    shell = emptyLike(value);
    if (shell === undefined) return copyWhole(value);
    copies.set(value, shell);
  }
  return shell;
}

function emptyLike(value: object): object | undefined {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === Object.prototype) return {};
  if (prototype === Array.prototype) return [];
  const tag = tagOf(value);
  if (factsOf(value).hasHiddenState) return undefined;
  if (tag === 'Object')
    return isPlain(value) || isData(value) ? (Object.create(prototype) as object) : undefined;
  const made = SHELLS[tag]?.(value as never);
  return made && (Object.setPrototypeOf(made, prototype) as object);
}

const SHELLS: Record<string, ((value: never) => object) | undefined> = {
  Array: () => [],
  Map: () => new Map(),
  Set: () => new Set(),
  Date: (date: Date) => new Date(date.getTime()),
  RegExp: ({ source, flags }: RegExp) => new RegExp(source, flags),
};

/** Whether it is an instance of a class that holds all its state in fields, which can be copied. */
export function isDataInstance(value: object): boolean {
  return tagOf(value) === 'Object' && !factsOf(value).hasHiddenState && isData(value);
}

/** False if it has functions tied to the original, or is a scalar such as an id or an amount. */
function isData(instance: object): boolean {
  if ('emit' in instance || Object.values(instance).some((field) => typeof field === 'function'))
    return false;
  try {
    return scalarText(instance) === undefined;
  } catch {
    return true;
  }
}

function copyWhole(value: object): unknown {
  if (tagOf(value) === 'ArrayBuffer') return (value as ArrayBuffer).slice(0);
  if (tagOf(value) === 'DataView') {
    const { buffer, byteOffset, byteLength } = value as DataView;
    return new DataView(buffer.slice(byteOffset, byteOffset + byteLength));
  }
  // A Buffer's own `slice` is a view.
  if (ArrayBuffer.isView(value)) return Uint8Array.prototype.slice.call(value);
  // A Moment is mutable, and has its own `clone`.
  return '_isAMomentObject' in value && hasMethods(value, 'clone')
    ? (value as unknown as { clone(): unknown }).clone()
    : value;
}

function fill(original: object, shell: object, copyOf: (part: unknown) => unknown): void {
  const tag = Array.isArray(original) || isPlain(original) ? undefined : tagOf(original);
  if (tag === 'Map') {
    for (const [key, part] of original as Map<unknown, unknown>)
      Map.prototype.set.call(shell, copyOf(key), copyOf(part));
  } else if (tag === 'Set') {
    for (const part of original as Set<unknown>) Set.prototype.add.call(shell, copyOf(part));
  }
  for (const name of Reflect.ownKeys(original)) {
    const field = Object.getOwnPropertyDescriptor(original, name) as PropertyDescriptor;
    if ('value' in field) field.value = copyOf(field.value);
    // Assigning is faster, but would call an inherited setter.
    if (field.enumerable && field.writable && !(name in shell))
      (shell as Record<PropertyKey, unknown>)[name] = field.value;
    else Object.defineProperty(shell, name, field);
  }
}
