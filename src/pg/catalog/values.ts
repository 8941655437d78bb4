import type { Column, Equality } from './catalog.js';

/** A canonical text, null for SQL's NULL, or undefined for an unknown value (may equal any). */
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
 * The canonical form of a value that is sent to or received from the server. Only the usual
 * spellings are recognized: `' 01'` is a valid integer, but treating it as unknown is always safe.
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
      // A lone surrogate reaches the server as U+FFFD.
      return LONE_SURROGATE.test(text) ? undefined : text;
    default:
      return undefined;
  }
}

/** The value that the column stores on assignment. Unknown if `varchar(n)` might truncate it. */
export function assigned(column: Column, value: Value): Value {
  const mayBeCut = typeof value === 'string' && value.length > (column.maxLength ?? Infinity);
  return mayBeCut ? undefined : value;
}
