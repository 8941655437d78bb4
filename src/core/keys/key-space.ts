import { NONE } from '../support/none.js';
import type { ImmutableClass } from '../values/libraries.js';
import { areSame } from './field-order.js';
import { isEncoded, type Key, keyText, SURELY_SHORT } from './key-text.js';
import type { KeyNotes } from './structure-encoder.js';
import { splitKey } from './variants.js';

const MINUS = 45;
const ZERO = 48;
const NINE = 57;

/**
 * Canonicalizes one type's keys. `1` and `'1'` must be the same key, and converting either costs as
 * much as the rest of a hit. So 32-bit integers keep the form, number or string, that the type saw
 * first, and callers who use that form pay nothing. Every other key becomes its text.
 */
export class KeySpace {
  private integersAreNumbers = false;
  private integersAreText = false;
  private last = { form: '', notes: NONE as readonly string[], shape: '' };

  constructor(readonly immutable: readonly ImmutableClass[]) {}

  /** @param where - The type, class or method that an error names. */
  of(key: unknown, where: string, notes?: KeyNotes): Key {
    if (this.isCanonical(key)) return key;
    return this.parse(keyText(key, where, notes), typeof key === 'string');
  }

  /** The `argumentShape` of a key with notes. A type's calls mostly have the same, and so share one text. */
  shapeOf(form: string, notes: readonly string[]): string {
    if (form !== this.last.form || !areSame(notes, this.last.notes))
      this.last = { form, notes, shape: form + JSON.stringify(notes) };
    return this.last.shape;
  }

  /** A cheap test that a key is already canonical. It may return false for one that is. */
  isCanonical(key: unknown): key is Key {
    if (typeof key === 'number') return (key | 0) === key && this.integersAreNumbers;
    return (
      typeof key === 'string' &&
      key.length <= SURELY_SHORT &&
      key.charCodeAt(0) > (this.integersAreText ? 0 : NINE)
    );
  }

  /** A table's key without its variant. */
  bare(key: Key): Key {
    const parts = isEncoded(key) ? splitKey(key) : undefined;
    return parts?.variant === undefined ? key : this.parse(parts.key);
  }

  /** The inverse of `String(key)`, for keys that come back from a message, a store or a policy. */
  parse(text: string, wasGivenAsText = false): Key {
    const integer = this.integersAreText ? undefined : integerIn(text);
    if (integer === undefined) return text;
    this.integersAreText = wasGivenAsText && !this.integersAreNumbers;
    this.integersAreNumbers = !this.integersAreText;
    return this.integersAreText ? text : integer;
  }
}

/** The 32-bit integer that `text` spells in its shortest form, if any. */
function integerIn(text: string): number | undefined {
  const start = text.charCodeAt(0) === MINUS ? 1 : 0;
  if (text.length === start || (text.length > 1 && text.charCodeAt(start) === ZERO))
    return undefined;
  let size = 0;
  for (let i = start; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code < ZERO || code > NINE) return undefined;
    size = size * 10 + code - ZERO;
  }
  const integer = start === 0 ? size : -size;
  return (integer | 0) === integer ? integer | 0 : undefined;
}
