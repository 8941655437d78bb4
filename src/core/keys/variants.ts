import { isEncoded, type Key, keyText, reservedText } from './key-text.js';

/*
 * A variant's entries share their type's table, each under a key that has the variant in front.
 * Writes know no variant: they touch the name of the bare key, which is among such an entry's names.
 */

const START = reservedText('v');

/** What `vary` gave, as text. `undefined` where there is no `vary`, and `null` where it gave nothing. */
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

/** What a `vary` function gives now. What cannot be a key throws. */
export function variantOf(vary: () => unknown, instance: unknown, where: string): string | null {
  const given = vary.call(instance);
  if (given === null || given === undefined) return null;
  const notes: string[] = [];
  const text = keyText(given, where, notes);
  return notes.length === 0 ? text : keyText([text, notes], where);
}

/** Sets a variant apart from the same text of another `vary` function. */
export function labelVariant(variant: string, label: string): string {
  return inVariant(variant, label) as string;
}

/** A variant as events show it. */
export function withoutLabel(variant: string): string {
  return splitKey(variant).key;
}
