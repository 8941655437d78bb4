import { isObject } from '../values/reflection.js';
import { scalarText } from './argument-state.js';
import { type KeyNotes, MAX_BYTES, oversized, StructureEncoder } from './structure-encoder.js';

/** A key in its type's canonical form: equal keys are `===`, and `String(key)` is its text. */
export type Key = string | number;

/** A string of up to this length fits `MAX_BYTES`: UTF-8 takes at most 3 bytes per code unit. */
export const SURELY_SHORT = Math.floor(MAX_BYTES / 3);
/** The prefix of an encoded (structural) key. A string with this prefix is itself encoded. */
const STRUCTURE = '\u0000~';

/**
 * Encodes a key as text that only equal keys share. Bus messages and stores carry this text.
 * @param where - The type, class or method that an error names.
 */
export function keyText(key: unknown, where: string, notes?: KeyNotes): string {
  let text = scalarText(key);
  if (text === undefined || text.startsWith(STRUCTURE)) {
    text = STRUCTURE + new StructureEncoder(where, notes).encode(key);
  } else if (notes !== undefined && isObject(key)) {
    notes.found.push(...new StructureEncoder(where, notes).besideText(key, text));
  }
  if (text.length > SURELY_SHORT && new TextEncoder().encode(text).length > MAX_BYTES) {
    throw oversized(where);
  }
  return text;
}

/** Whether a key is the encoding of another value, which an equal plain string must not find. */
export function isEncoded(key: unknown): boolean {
  return typeof key === 'string' && key.charCodeAt(0) === 0;
}

/** A text that no user key can encode to: no encoding has a space after the prefix. */
export function reservedText(name: string): string {
  return `${STRUCTURE} ${name}`;
}

const UUID = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/gi;
const UUID_LENGTH = 36;

/** The key with its UUIDs in lower case, since a database treats both cases as equal. */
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
