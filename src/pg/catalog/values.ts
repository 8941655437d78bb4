import type { Column, Equality } from './catalog.js';

/** A canonical text, null for SQL's NULL, or undefined for a value that may equal any other. */
export type Value = string | null | undefined;

const INTEGER = /^(?:0|-?[1-9]\d*)$/;
const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;
const LONE_SURROGATE = /\p{Surrogate}/u;
const BOOLEANS = new Map([
  ['t', 't'],
  ['true', 't'],
  ['f', 'f'],
  ['false', 'f'],
]);

/**
 * The value that the server makes of a text, or had when it sent the text. Only the usual spellings
 * are known: `' 01'` is a fine integer, but to call it unknown is always safe.
 */
export function canonical(equality: Equality | undefined, text: string | null | undefined): Value {
  if (text === null || text === undefined) return text;
  switch (equality) {
    case 'integer':
      return INTEGER.test(text) ? text : undefined;
    case 'uuid':
      return UUID.test(text) ? text.toLowerCase() : undefined;
    case 'boolean':
      return BOOLEANS.get(text);
    case 'text':
    case 'enum':
      // It reaches the server as U+FFFD.
      return LONE_SURROGATE.test(text) ? undefined : text;
    default:
      return undefined;
  }
}

/** What a column holds once a value is assigned to it. */
export function assigned(column: Column, value: Value): Value {
  const mayBeCut = typeof value === 'string' && value.length > (column.maxLength ?? Infinity);
  return mayBeCut ? undefined : value;
}
