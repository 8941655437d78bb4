import type { TypeNames } from '../dependencies/names.js';
import { NONE } from '../support/none.js';
import type { KeySpace } from './key-space.js';
import { isEncoded, type Key } from './key-text.js';
import type { KeyNotes } from './structure-encoder.js';
import { inVariant, type Variant } from './variants.js';

/** Identifies the result that a call asks for. */
export interface CallKey {
  /** The key, prefixed with the caller's variant if there is one. */
  readonly key: Key;
  readonly variant: Variant;
  /**
   * What the key's text omits of the arguments, such as the order of a sort's properties. Calls
   * with the same key but different shapes never share a result. `''` for a string or a number.
   */
  readonly argumentShape: string;
  /** The dependency names of the first argument, so that `remove(id)` evicts `find(id, true)`. */
  readonly names: readonly string[];
}

/** The type and alternate key to look a key up in, and how errors name the caller. */
export interface KeyLookup {
  readonly type: { readonly keys: KeySpace; readonly names: TypeNames };
  readonly by: string | undefined;
  readonly where: string;
}

/** The shape of a key whose private state cannot be read. It matches no method call's shape. */
export const UNKNOWN_SHAPE = '?';

/** The `names` are left for `namesOfFirstArgument`, since a hit does not need them. */
export function callKeyOf(
  { type, where }: KeyLookup,
  rawKey: unknown,
  variant: Variant,
  role: KeyNotes['role'] = 'value',
): CallKey {
  const isList = role === 'arguments';
  const isScalar = typeof rawKey === 'string' || typeof rawKey === 'number';
  const notes = isScalar ? undefined : { found: [], immutable: type.keys.immutable, role };
  const bare = type.keys.of(rawKey, where, notes);
  const form = isList ? 'n' : isEncoded(bare) ? '1' : '';
  const argumentShape = notes?.found.length ? type.keys.shapeOf(form, notes.found) : form;
  return { key: inVariant(bare, variant), variant, argumentShape, names: NONE };
}

/** The `names` of a call with several arguments. */
export function namesOfFirstArgument({ type, by, where }: KeyLookup, first: unknown): string[] {
  return type.names.spell(type.keys.of(first, where), by, []);
}

/** `callKeyOf` for `LruCache`'s methods, which also accept a key whose shape cannot be read. */
export function plainKeyOf(lookup: KeyLookup, rawKey: unknown, variant: Variant): CallKey {
  try {
    return callKeyOf(lookup, rawKey, variant);
  } catch {
    const key = inVariant(lookup.type.keys.of(rawKey, lookup.where), variant);
    return { key, variant, argumentShape: UNKNOWN_SHAPE, names: NONE };
  }
}

export function isSameCall(a: CallKey, b: CallKey): boolean {
  return a.key === b.key && a.argumentShape === b.argumentShape;
}
