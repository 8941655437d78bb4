/* Values that a statement's text or its parameters give. */
import type { Equality, ValueType } from '../../catalog/catalog.js';
import { keepsValue } from '../../catalog/columns.js';
import { assigned, canonical, type Value } from '../../catalog/values.js';
import { TypedValue } from '../../typed-value.js';
import type { Parameters } from '../statement.js';

/** One occurrence of `$n`. */
export interface Placeholder {
  readonly number: number;
  /** All occurrences of this `$n`. The first that the server resolves sets the type of all. */
  readonly all: Placeholder[];
  /** The family that this occurrence is read as, if that is known. */
  equality: Equality | undefined;
  /** The types that it is cast to. A domain becomes the parameter's type, and rounds it everywhere. */
  casts?: readonly ValueType[] | undefined;
}

export interface Operand {
  /** A literal's text, or null for NULL. */
  readonly source: string | null | Placeholder;
  /** The family of its explicit type. An untyped string or parameter takes its column's. */
  readonly equality: Equality | undefined;
  readonly isArray: boolean;
  /** The types that it is cast to, which may cut or round it. */
  readonly casts?: readonly ValueType[];
}

export const NULL: Operand = { source: null, equality: undefined, isArray: false };

const ELEMENT = String.raw`"(?:[^"\\]|\\.)*"|[^\s"\\{},]+`;
const ELEMENTS = new RegExp(ELEMENT, 'gs');

/** A longer value or array is not looked into, and counts as not known. */
const LONGEST_VALUE = 64_000;
const LONGEST_PARAMETERS = 500_000;
const LARGEST_EXACT_REAL = 2 ** 24;
const MOVING_TIME = /\b(?:now|today|tomorrow|yesterday)\b/i;

/** Whether to search or parse these values, or to make a key of them, would block the process. */
export function areTooLong(parameters: Parameters = []): boolean {
  let length = 0;
  for (const value of parameters) length += (value as { length?: number } | null)?.length ?? 0;
  return length > LONGEST_PARAMETERS;
}

/** Whether a literal or a parameter is a relative time, such as `now` or `today`. */
export function isMovingTime(raw: unknown): boolean {
  if (Array.isArray(raw)) return raw.some(isMovingTime);
  return (typeof raw === 'string' || raw instanceof TypedValue) && MOVING_TIME.test(String(raw));
}

/** The operand as a value of this type family, or undefined if converting could change it. */
export function convert(operand: Operand, equality: Equality | undefined): Operand | undefined {
  const { source } = operand;
  if (source === null) return operand;
  if (equality === undefined) return undefined;
  if (operand.equality === equality) return operand;
  const isWidened = operand.equality === 'integer' && equality === 'numeric';
  if (operand.equality !== undefined && !isWidened) return undefined;
  if (typeof source === 'object' && !isWidened) source.equality = equality;
  return { ...operand, equality };
}

export function valueOf(operand: Operand | undefined, parameters: Parameters): Value {
  if (operand === undefined || operand.isArray) return undefined;
  return canonicalOf(operand, rawOf(operand, parameters));
}

/** The operands' values, without NULL, which equals nothing. Undefined if any is unknown. */
export function valuesOf(
  operands: readonly Operand[],
  parameters: Parameters,
): Set<string> | undefined {
  const values = new Set<string>();
  for (const operand of operands) {
    const raw = rawOf(operand, parameters);
    for (const item of operand.isArray ? elementsOf(raw) : [raw]) {
      const value = canonicalOf(operand, item);
      if (value === undefined) return undefined;
      if (value !== null) values.add(value);
    }
  }
  return values;
}

function canonicalOf({ source, equality, casts }: Operand, raw: unknown): Value {
  let text = textOf(raw);
  const isShared = typeof source === 'object' && source !== null && source.all.length > 1;
  for (const type of isShared ? source.all.flatMap((place) => place.casts ?? []) : (casts ?? []))
    text = assigned(type, text);
  const mayHaveOtherType = isShared && source.all.some((place) => place.equality !== equality);
  return mayHaveOtherType && dependsOnType(equality, text) ? undefined : canonical(equality, text);
}

/**
 * Whether the value could change if another occurrence of its parameter has given that another type: a text
 * as a `uuid` or `char(n)`, a number as a `real`.
 */
function dependsOnType(equality: Equality | undefined, text: Value): boolean {
  if (equality === 'integer') return Math.abs(Number(text)) >= LARGEST_EXACT_REAL;
  return equality === 'text' || equality === 'padded' || equality === 'numeric';
}

function rawOf({ source, equality }: Operand, parameters: Parameters): unknown {
  if (source === null || typeof source === 'string') return source;
  if (parameters === undefined || source.number > parameters.length) return undefined;
  const sent = parameters[source.number - 1] ?? null;
  const isTyped = sent instanceof TypedValue;
  if (isTyped && !keepsValue(sent.oid, equality)) return undefined;
  const raw = isTyped ? sent.text : sent;
  return typeof raw === 'string' && raw.length > LONGEST_VALUE ? undefined : raw;
}

/** The text that `pg` sends for a primitive. Undefined for a value that it converts specially. */
function textOf(raw: unknown): string | null | undefined {
  if (raw === null) return null;
  if (typeof raw === 'string') return raw;
  const isPlain = typeof raw === 'number' || typeof raw === 'bigint' || typeof raw === 'boolean';
  return isPlain ? String(raw) : undefined;
}

/** The elements of a one-dimensional array or its text. Anything else gives one unknown. */
function elementsOf(raw: unknown): readonly unknown[] {
  if (raw === null) return [];
  if (Array.isArray(raw)) return raw;
  const elements = typeof raw === 'string' ? (raw.match(ELEMENTS) ?? []) : [];
  if (raw !== `{${elements.join(',')}}`) return [undefined];
  return elements.map((element) => {
    if (element.startsWith('"')) return element.slice(1, -1).replace(/\\(.)/gs, '$1');
    return element.toUpperCase() === 'NULL' ? null : element;
  });
}

/** The Cartesian product of the sets. Undefined if one is unknown or it exceeds `limit`. */
export function combinations(
  sets: readonly (ReadonlySet<string> | undefined)[],
  limit: number,
): string[][] | undefined {
  let found: string[][] = [[]];
  for (const set of sets) {
    if (set === undefined || found.length * set.size > limit) return undefined;
    const longer: string[][] = [];
    for (const start of found) for (const value of set) longer.push([...start, value]);
    found = longer;
  }
  return found;
}
