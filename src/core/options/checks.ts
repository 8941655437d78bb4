import { CacheConfigError } from '../errors.js';

/** Milliseconds, or a number with a unit: `'250ms'`, `'90s'`, `'5m'`, `'6h'`, `'7d'`, `'2w'`. */
export type Duration = number | string;

/** A validation rule, with the description that its error message uses. */
export interface Check {
  readonly expected: string;
  readonly accepts: (value: unknown) => boolean;
}

const UNITS: Record<string, number> = {
  ms: 1,
  s: 1000,
  m: 60_000,
  h: 3_600_000,
  d: 86_400_000,
  w: 604_800_000,
};

/** A duration in milliseconds, or NaN if it is invalid. */
export function toMilliseconds(duration: unknown): number {
  if (typeof duration === 'number') return duration >= 0 ? duration : NaN;
  const match = typeof duration === 'string' && /^(\d+(?:\.\d+)?) ?(ms|[smhdw])$/.exec(duration);
  return match ? Number(match[1]) * (UNITS[match[2] as string] as number) : NaN;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function hasMethods(value: unknown, ...names: (string | symbol)[]): boolean {
  return isRecord(value) && names.every((name) => typeof Reflect.get(value, name) === 'function');
}

export function hasTag(value: unknown, tag: string): boolean {
  return Object.prototype.toString.call(value) === `[object ${tag}]`;
}

export function check(expected: string, accepts: Check['accepts']): Check {
  return { expected, accepts };
}

export function either(first: Check, second: Check): Check {
  return check(
    `${first.expected}, or ${second.expected}`,
    (value) => first.accepts(value) || second.accepts(value),
  );
}

export function oneOf(...choices: string[]): Check {
  return check(choices.map((choice) => `'${choice}'`).join(' or '), (value) =>
    choices.includes(value as string),
  );
}

export const FUNCTION = check('a function', (value) => typeof value === 'function');
export const BOOLEAN = check('true or false', (value) => typeof value === 'boolean');
export const RECORD = check('an object', isRecord);
export const TEXT = check(
  'a non-empty string',
  (value) => typeof value === 'string' && value !== '',
);
export const STRINGS = check('a string or an array of strings', (value) =>
  [value].flat().every((item) => typeof item === 'string'),
);
export const LIST = check('an array', (value) => {
  return typeof value === 'object' && value !== null && Symbol.iterator in value;
});
export const DURATION = check(
  "milliseconds (0 or more) or a duration such as '90s'",
  (value) => toMilliseconds(value) >= 0,
);
export const POSITIVE_DURATION = check(
  "milliseconds (more than 0) or a duration such as '2s'",
  (value) => toMilliseconds(value) > 0,
);
export const SIZE = check(
  'a whole number, with 0 or null for unbounded',
  (value) =>
    value === null || value === Infinity || (Number.isInteger(value) && Number(value) >= 0),
);

/** Describes a value for an error. Only a number is quoted: others may be user data or secrets. */
function kindOf(value: unknown): string {
  if (typeof value === 'number' || value === null || value === undefined) return String(value);
  if (value === '') return 'an empty string';
  return Array.isArray(value) ? 'this array' : `this ${typeof value}`;
}

export function checkValue(where: string, what: string, value: unknown, rule: Check): void {
  if (rule.accepts(value)) return;
  throw new CacheConfigError(`${where}: ${what} must be ${rule.expected}, not ${kindOf(value)}.`);
}

/**
 * Rejects unknown options and wrong values. An option that is `undefined` counts as left out.
 * Returns the options, with numbers and booleans in place of the strings that environment variables hold.
 */
export function checkOptions<T>(where: string, options: T, rules: Record<string, Check>): T {
  checkValue(where, 'the options', options, RECORD);
  let checked = options;
  for (const [name, value] of Object.entries(options as object)) {
    if (!Object.hasOwn(rules, name)) {
      const known = Object.keys(rules).join(', ');
      throw new CacheConfigError(
        `${where}: \`${name}\` is not an option. The options are ${known}.`,
      );
    }
    const rule = rules[name] as Check;
    if (value === undefined || rule.accepts(value)) continue;
    checked = { ...checked, [name]: parseValue(where, `\`${name}\``, value, rule) };
  }
  return checked;
}

/** Like `checkValue`, and returns the value, or the number or boolean that it spells. */
export function parseValue<T>(where: string, what: string, value: T, rule: Check): T {
  const meaning = rule.accepts(value) ? undefined : meaningsOf(value).find(rule.accepts);
  if (meaning !== undefined) return meaning as T;
  checkValue(where, what, value, rule);
  return value;
}

function meaningsOf(value: unknown): unknown[] {
  const text = typeof value === 'string' ? value.trim().toLowerCase() : '';
  if (text === 'true' || text === 'false') return [text === 'true'];
  if (text === '1' || text === '0') return [Number(text), text === '1'];
  if (text === 'infinity') return [Infinity];
  return /^\d*\.?\d+$/.test(text) ? [Number(text)] : [];
}

export const TYPE_NAME = check(
  "a non-empty string other than 'valueTypes' and '__proto__', which events cannot hold",
  (value) => TEXT.accepts(value) && value !== 'valueTypes' && value !== '__proto__',
);

export function checkTypeName(where: string, name: unknown): void {
  const what = typeof name === 'string' ? `the type '${name}'` : 'the type';
  checkValue(where, what, name, TYPE_NAME);
}
