import { isObject, scalarText } from '../values/classes.js';
import { besideText, MAX_BYTES, oversized, StructureEncoder } from './structure-encoder.js';

/** A key in its type's canonical form: equal keys are `===`, and `String(key)` is the key's text. */
export type Key = string | number;

/** No string of this length can be too long: UTF-8 takes at most three bytes for each unit. */
export const SURELY_SHORT = Math.floor(MAX_BYTES / 3);
/** Starts every structural key. A string that starts with it is itself encoded as a structure. */
const STRUCTURE = '\u0000~';

/**
 * Any key as text, which equal keys share and no others do. Messages and stores carry this text.
 * @param where - The type, class or method that an error names.
 * @param notes - Gets what the text leaves out of the key, and a method could tell.
 */
export function keyText(key: unknown, where: string, notes?: string[]): string {
  let text = scalarText(key);
  if (text === undefined || text.startsWith(STRUCTURE)) {
    text = STRUCTURE + new StructureEncoder(where, notes).encode(key);
  } else if (notes !== undefined && isObject(key)) {
    notes.push(...besideText(key, text));
  }
  if (text.length > SURELY_SHORT && new TextEncoder().encode(text).length > MAX_BYTES) {
    throw oversized(where);
  }
  return text;
}

/** Whether a key is some other value's encoding, and so must not be found by the same string. */
export function isEncoded(key: unknown): boolean {
  return typeof key === 'string' && key.charCodeAt(0) === 0;
}

/** A text that no key has: after the marker, a structure never goes on with a space. */
export function reservedText(name: string): string {
  return `${STRUCTURE} ${name}`;
}

const UUID = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/gi;
const UUID_LENGTH = 36;

/** The key with its UUIDs in lower case: a database takes both cases for one value. */
export function foldUuids<K extends string | number>(key: K): K | string {
  if (typeof key !== 'string' || key.length < UUID_LENGTH || !/[A-F]/.test(key)) return key;
  return key.replace(UUID, (uuid) => uuid.toLowerCase());
}

/** The key with its UUIDs in upper case. */
export function raiseUuids<K extends string | number>(key: K): K | string {
  return typeof key === 'string' && key.length >= UUID_LENGTH
    ? key.replace(UUID, (uuid) => uuid.toUpperCase())
    : key;
}
