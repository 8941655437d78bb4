import type { Equality, ValueType } from './catalog.js';

/** A canonical text, null for SQL's NULL, or undefined for an unknown value (may equal any). */
export type Value = string | null | undefined;

const INTEGER = /^(?:0|-?[1-9]\d*)$/;
const DECIMAL = /^(-?(?:0|[1-9]\d*))(?:\.(\d+))?$/;
/** The server reads this form alike under every `DateStyle`. */
const ISO_DATE = /^\d{4}-\d\d-\d\d$/;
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
    case 'date':
      return ISO_DATE.test(text) ? text : undefined;
    case 'numeric': {
      const [, whole, fraction = ''] = DECIMAL.exec(text) ?? [];
      const digits = withoutLast('0', fraction);
      return whole && (digits ? `${whole}.${digits}` : whole.replace('-0', '0'));
    }
    case 'padded':
      return canonical('text', withoutLast(' ', text));
    case 'text':
    case 'enum':
      // A lone surrogate reaches the server as U+FFFD.
      return LONE_SURROGATE.test(text) ? undefined : text;
    default:
      return undefined;
  }
}

function withoutLast(character: string, text: string): string {
  let end = text.length;
  while (text[end - 1] === character) end--;
  return text.slice(0, end);
}

/** Whether equal values also look the same, unlike `1.0` and `1.00`. If not, to set an equal value is a change. */
export function looksAlike(equality: Equality | undefined): boolean {
  return equality !== undefined && equality !== 'numeric' && equality !== 'padded';
}

/** The value after an assignment or a cast to the type. Unknown if that might cut or round it. */
export function assigned({ maxLength, scale }: ValueType, value: Value): Value {
  if (typeof value !== 'string') return value;
  // In a database without an encoding, a length counts bytes.
  const mayBeCut = maxLength !== undefined && Buffer.byteLength(value) > maxLength;
  const mayBeRounded = scale !== undefined && (value.split('.')[1]?.length ?? 0) > scale;
  return mayBeCut || mayBeRounded ? undefined : value;
}
