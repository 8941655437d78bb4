import type { CacheType } from '../core/caches/cache-type.js';
import type { EntryRules } from '../core/caches/create-entry.js';
import { fieldsReadBy } from '../core/dependencies/context-reads.js';
import type { Key } from '../core/keys/key-text.js';
import { isRecord } from '../core/options/checks.js';
import type { Entry } from '../core/storage/entry.js';
import { hashOf } from '../core/support/hash.js';
import { NONE } from '../core/support/none.js';
import { hasSameClasses } from '../core/values/capture.js';
import { sourceOf } from '../core/values/reflection.js';
import { deserialize, serialize } from './serializer.js';

/** Every later release must go on reading this version. docs/development.md describes it. */
const VERSION = 1;

/** An entry as it comes back from a store. */
export interface StoredRecord {
  readonly key: Key;
  readonly value: unknown;
  readonly names: readonly string[];
  readonly given: readonly Key[];
  readonly expiresAt: number;
  /** The original ttl, and the loading call's argument shape. Not every release writes these. */
  readonly ttl: number | undefined;
  readonly argumentShape: string | undefined;
  /** From `digestOfVary`. */
  readonly vary: string | undefined;
}

/** Serializes an entry. Returns undefined if its value would not survive the round trip. */
export function pack(
  type: CacheType,
  entry: Entry,
  expiresAt: number,
  vary: string | undefined,
): string | undefined {
  let value: string;
  try {
    value = serialize(entry.value);
    if (!hasSameClasses(entry.value, restore(type, value))) return undefined;
  } catch {
    return undefined;
  }
  const names = type.namesOf(entry);
  const given = entry.givenKeys().map(String);
  const { ttl } = entry.details;
  const [key, meaning] = [String(entry.key), entry.details.call?.argumentShape || undefined];
  return JSON.stringify({ v: VERSION, key, names, given, expiresAt, value, ttl, meaning, vary });
}

/** Returns undefined for a later release's format, and throws for a corrupt payload. */
export function unpack(type: CacheType, payload: unknown): StoredRecord | undefined {
  const fields: unknown = JSON.parse(payload as string);
  if (!isRecord(fields)) throw new TypeError();
  const { v, key, names, given, expiresAt, value, ttl, meaning, vary } = fields;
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
    ttl: typeof ttl === 'number' ? ttl : undefined,
    argumentShape: typeof meaning === 'string' ? meaning : undefined,
    vary: typeof vary === 'string' ? vary : undefined,
  };
}

/** Tells apart the `vary` functions that two programs have given one type, by their code and what that reads. Undefined without any. */
export function digestOfVary({ conditions = NONE }: EntryRules): string | undefined {
  return conditions.length === 0
    ? undefined
    : hashOf(
        conditions.map((it) => [sourceOf(it.vary).replace(/\s/g, ''), fieldsReadBy(it)]).join(),
      );
}

function isTexts(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((item) => typeof item === 'string');
}

function restore(type: CacheType, text: string): unknown {
  const plain = deserialize(text);
  const { revive } = type.settings;
  return revive === undefined ? plain : revive(plain);
}
