import { NONE } from '../support/none.js';
import { unsliced } from '../support/texts.js';
import { isEncoded, type Key, keyText, reservedText } from './key-text.js';

/*
 * A variant is one result of `vary`, such as a tenant. Its entries are in the type's table, under
 * keys prefixed with it. A write touches the unprefixed key's name, which every variant depends on.
 */

const START = reservedText('v');

/** The result of `vary` as text: `undefined` without a `vary`, `null` if it returned nothing. */
export type Variant = string | null | undefined;

export function inVariant(key: Key, variant: Variant): Key {
  return typeof variant === 'string' ? `${START}${variant.length}:${variant}${key}` : key;
}

/** The inverse of `inVariant`, with the key as text. */
export function splitKey(key: Key): { key: string; variant?: string } {
  if (!isEncoded(key) || !(key as string).startsWith(START)) return { key: String(key) };
  const text = key as string;
  const start = text.indexOf(':') + 1;
  const end = start + Number(text.slice(START.length, start - 1));
  return { key: text.slice(end), variant: text.slice(start, end) };
}

/** Calls a `vary` function and encodes its result. Throws if that cannot be a key. */
export function variantOf(vary: () => unknown, instance: unknown, where: string): string | null {
  const result = vary.call(instance);
  if (result === null || result === undefined) return null;
  const notes: string[] = [];
  const text = keyText(result, where, { found: notes, immutable: NONE });
  return notes.length === 0 ? unsliced(text) : keyText([text, notes], where);
}

/** Labels a variant, so that it differs from an equal result of another `vary` function. */
export function labelVariant(variant: string, label: string): string {
  return inVariant(variant, label) as string;
}

/** A variant as events show it. */
export function withoutLabel(variant: string): string {
  return splitKey(variant).key;
}
