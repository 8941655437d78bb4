import type { TypeNames } from '../dependencies/names.js';
import { NONE } from '../support/none.js';
import type { KeySpace } from './key-space.js';
import { isEncoded, type Key } from './key-text.js';
import { inVariant, type Variant } from './variants.js';

/** What a caller asks for. */
export interface CallKey {
  /** In the caller's variant. */
  readonly key: Key;
  readonly variant: Variant;
  /**
   * What the key's text leaves out of the arguments, such as the order of a sort's properties. Calls
   * with one key and different shapes never share a result. It is `''` for a string or a number.
   */
  readonly argumentShape: string;
  /** The names of the first of several arguments, so that `remove(id)` reaches `find(id, true)`. */
  readonly names: readonly string[];
}

/** Where a key is looked up, and how errors name that place. */
export interface KeyLookup {
  readonly type: { readonly keys: KeySpace; readonly names: TypeNames };
  readonly by: string | undefined;
  readonly where: string;
}

/** The shape of a key whose hidden state cannot be read. No method's call has it. */
export const UNKNOWN_SHAPE = '?';

/** @param isList - Whether `given` is the list of a method's arguments, and not one value. */
export function callKeyOf(
  { type, by, where }: KeyLookup,
  given: unknown,
  variant: Variant,
  isList = false,
): CallKey {
  const notes: string[] | undefined = typeof given === 'object' ? [] : undefined;
  const bare = type.keys.of(given, where, notes);
  const form = isList ? 'n' : isEncoded(bare) ? '1' : '';
  const argumentShape = notes?.length ? form + JSON.stringify(notes) : form;
  const hasFirst = isList && (given as unknown[]).length > 0;
  const names = hasFirst
    ? type.names.spell(type.keys.of((given as unknown[])[0], where), by, [])
    : NONE;
  return { key: inVariant(bare, variant), variant, argumentShape, names };
}

/** `callKeyOf` for the methods of `LruCache`, which also take a key whose shape cannot be read. */
export function plainKeyOf(lookup: KeyLookup, given: unknown, variant: Variant): CallKey {
  try {
    return callKeyOf(lookup, given, variant);
  } catch {
    const key = inVariant(lookup.type.keys.of(given, lookup.where), variant);
    return { key, variant, argumentShape: UNKNOWN_SHAPE, names: NONE };
  }
}
