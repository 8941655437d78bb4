import type { Entry } from '../../entries/entry.js';
import type { Key } from '../../keys/key-space.js';
import { isRecord } from '../../options/checks.js';
import type { CacheType } from '../../directory/cache-type.js';
import { serializer } from './serializer.js';

/** Every later release must go on reading this version. docs/store.md describes it. */
const VERSION = 1;

/** An entry as it comes back from a store. */
export interface StoredRecord {
  readonly key: Key;
  readonly value: unknown;
  readonly names: readonly string[];
  readonly given: readonly Key[];
  readonly expiresAt: number;
}

/** The payload for an entry, or nothing if its value would not come back as it is. */
export function pack(type: CacheType, entry: Entry, expiresAt: number): string | undefined {
  let value: string;
  try {
    value = serializer().stringify(entry.value);
    if (!hasSameClasses(entry.value, restore(type, value), new Set())) return undefined;
  } catch {
    return undefined;
  }
  const names = type.namesOf(entry);
  const given = entry.givenKeys().map(String);
  return JSON.stringify({ v: VERSION, key: String(entry.key), names, given, expiresAt, value });
}

/** Gives nothing for a format that a later release wrote, and throws for a corrupt one. */
export function unpack(type: CacheType, payload: unknown): StoredRecord | undefined {
  const fields: unknown = JSON.parse(payload as string);
  if (!isRecord(fields)) throw new TypeError();
  const { v, key, names, given, expiresAt, value } = fields;
  if (typeof v === 'number' && v > VERSION) return undefined;
  const sound = v === VERSION && typeof expiresAt === 'number' && typeof value === 'string';
  if (!sound || typeof key !== 'string' || !isTexts(names) || !isTexts(given))
    throw new TypeError();
  return {
    key: type.keys.parse(key),
    value: restore(type, value),
    names,
    given: given.map((alias) => type.keys.parse(alias)),
    expiresAt,
  };
}

function isTexts(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((item) => typeof item === 'string');
}

function restore(type: CacheType, text: string): unknown {
  const plain = serializer().parse(text);
  const { revive } = type.settings;
  return revive === undefined ? plain : revive(plain);
}

/**
 * Whether each object came back as its class, at every depth: a plain copy would slip past
 * `@Exclude()`. A field that `revive` leaves out is its own choice, and passes.
 */
function hasSameClasses(original: unknown, copy: unknown, seen: Set<unknown>): boolean {
  if (typeof original !== 'object' || original === null || seen.has(original)) return true;
  if (typeof copy !== 'object' || copy === null || className(original) !== className(copy))
    return false;
  if (ArrayBuffer.isView(original)) return true;
  seen.add(original);
  const copied = partsOf(copy);
  return Object.entries(partsOf(original)).every(
    ([name, part]) => copied[name] === undefined || hasSameClasses(part, copied[name], seen),
  );
}

function className(value: object): string | undefined {
  return (Object.getPrototypeOf(value) as object | null)?.constructor.name;
}

function partsOf(value: object): Record<string, unknown> {
  const isCollection = /Map|Set/.test(Object.prototype.toString.call(value));
  return (isCollection ? [...(value as Iterable<unknown>)] : value) as Record<string, unknown>;
}
