import type { VariantCondition } from '../dependencies/dependencies.js';
import { tagName } from '../dependencies/names.js';
import { CacheKeyError } from '../errors.js';
import { type Key, reservedText } from '../keys/key-text.js';
import { inVariant, type Variant } from '../keys/variants.js';
import type { CacheOptions, EntryInput, Ttl } from '../options/cache-options.js';
import {
  check,
  checkOptions,
  checkValue,
  DURATION,
  RECORD,
  STRINGS,
  toMilliseconds,
} from '../options/checks.js';
import { CACHE_OPTIONS, type KeySource } from '../options/settings.js';
import { type Alias, EMPTY, Entry, EntryDetails } from '../storage/entry.js';
import { NONE } from '../support/none.js';
import { unsliced } from '../support/texts.js';
import type { Capture } from '../values/capture.js';
import type { CacheType } from './cache-type.js';

/** The result of `vary` for one caller. */
export interface CallerVariant {
  readonly variant: Variant;
  /** The result of each `vary` function: the type's, then the method's. */
  readonly conditions: readonly VariantCondition[];
}

export const NO_VARIANT: CallerVariant = { variant: undefined, conditions: NONE };

/** A method's or call's options. Alternate keys and tags add to the type's; the rest override. */
export interface EntryRules extends Partial<CallerVariant> {
  readonly primaryKey?: (value: unknown) => unknown;
  readonly alternateKeys?: readonly KeySource[];
  readonly ttl?: Ttl<unknown>;
  readonly tags?: CacheOptions<unknown>['tags'];
}

export const NO_RULES: EntryRules = {};
export const ENTRY_OPTIONS = { ttl: CACHE_OPTIONS.ttl, tags: CACHE_OPTIONS.tags };

const WEIGHT = check('a number, 0 or more', (value) => typeof value === 'number' && value >= 0);

/** A validated `EntryInput`. */
export interface CheckedEntry {
  readonly key: Key;
  readonly value: unknown;
  readonly given: readonly Key[];
  readonly rules: EntryRules;
}

export function checkEntry(type: CacheType, input: EntryInput<unknown>): CheckedEntry {
  checkValue(type.label, 'an entry', input, RECORD);
  if (!('key' in input)) throw new CacheKeyError(`${type.label}: an entry needs a \`key\`.`);
  const rules = checkOptions(type.label, { ttl: input.ttl, tags: input.tags }, ENTRY_OPTIONS);
  const given = keysIn(type, input.alternateKeys);
  return { key: type.keys.of(input.key, type.label), value: input.value, given, rules };
}

/** A value's primary key, or undefined if neither the rules nor the type have `primaryKey`. */
export function primaryKeyOf(
  type: CacheType,
  value: unknown,
  rules: EntryRules,
  where: string,
): Key | undefined {
  const primaryKey = rules.primaryKey ?? type.settings.primaryKey;
  if (primaryKey === undefined) return undefined;
  const key = primaryKey(value);
  if (key !== null && key !== undefined) return type.keys.of(key, where);
  throw new CacheKeyError(`${where}: \`primaryKey\` gave no key for a value. It must give one.`);
}

/**
 * Builds an entry without storing it, so the user's functions that run here may safely throw.
 * @param result - The value as a keeper has taken it, if a load or a put gave it.
 */
export function createEntry(
  type: CacheType,
  key: Key,
  value: unknown,
  rules: EntryRules,
  given: readonly Key[],
  result?: Capture,
): Entry {
  const { settings, label } = type;
  const taken = result ?? type.table.keeper.takeGiven(value);
  const ttl = lifetimeOf(value, rules.ttl ?? (result ? settings.resultTtl : settings.ttl), label);
  const aliased =
    settings.alternateKeys.length + given.length > 0 || rules.alternateKeys !== undefined;
  let aliases = aliased ? aliasesOf(type, value, rules, given) : NONE;
  const { variant } = rules;
  const place = unsliced(inVariant(key, variant));
  if (variant !== undefined)
    aliases = aliases.map((a) => ({ ...a, key: unsliced(inVariant(a.key, variant)) }));
  let names = type.names.otherSpellings(place);
  for (const alias of aliases) {
    const others = type.names.otherSpellings(alias.key, alias.name);
    if (others.length > 0) names = names.concat(others);
  }
  if (settings.tags !== undefined || rules.tags !== undefined)
    names = names.concat(tagsOf(type, value, rules));
  const weight = settings.weigh === undefined ? 0 : settings.weigh(value, String(key));
  if (weight !== 0) checkValue(label, 'the result of `weigh`', weight, WEIGHT);
  const hasOnlyTtl = weight === 0 && aliases.length === 0 && names.length === 0;
  const details = hasOnlyTtl
    ? type.detailsWith(ttl)
    : new EntryDetails(type.name, ttl, weight, aliases, names.length > 0 ? names : NONE);
  return new Entry(place, taken.value, details, 0, taken.copier);
}

export function withVariant(rules: EntryRules, caller: CallerVariant): EntryRules {
  return caller.variant === undefined ? rules : { ...rules, ...caller };
}

/** Builds a "not found" entry. For a named key, that key's name stands in for the primary key. */
export function createEmptyEntry(
  type: CacheType,
  asked: Key,
  by: string | undefined,
  value: unknown,
): Entry {
  const key = unsliced(asked);
  const { missingTtl, weigh } = type.settings;
  const aliases = by === undefined ? NONE : [{ name: by, key, given: false }];
  const weight = weigh === undefined ? 0 : 1;
  const names = [...type.namesOfEmpty(by), ...type.names.otherSpellings(key, by)];
  const details = new EntryDetails(type.name, missingTtl, weight, aliases, names);
  const place = by === undefined ? key : reservedText(type.names.key(key, by));
  return new Entry(place, value, details, EMPTY);
}

export function aliasesOf(
  type: CacheType,
  value: unknown,
  rules: EntryRules,
  given: readonly Key[],
): readonly Alias[] {
  const own = type.settings.alternateKeys;
  const aliases: Alias[] = [];
  if (given.length > 0) type.keyNames.add(undefined);
  for (const key of new Set(given)) aliases.push({ name: undefined, key, given: true });
  if (value === null || value === undefined) return aliases;
  for (const { name, derive } of own.concat(rules.alternateKeys ?? NONE)) {
    for (const key of keysIn(type, derive(value))) aliases.push({ name, key, given: false });
  }
  return aliases;
}

/** One key or an array of keys. `null` and `undefined` mean "has none". */
function keysIn(type: CacheType, keys: unknown): Key[] {
  const all: unknown[] = Array.isArray(keys) ? keys : [keys];
  return all
    .filter((key) => key !== null && key !== undefined)
    .map((key) => unsliced(type.keys.of(key, type.label)));
}

export function lifetimeOf(value: unknown, ttl: Ttl<unknown>, where: string): number {
  const duration = typeof ttl === 'function' ? ttl(value) : ttl;
  const ms = toMilliseconds(duration);
  if (Number.isNaN(ms)) checkValue(where, 'the result of `ttl`', duration, DURATION);
  return ms;
}

function tagsOf(type: CacheType, value: unknown, rules: EntryRules): string[] {
  type.usesTags = true;
  return [type.settings.tags, rules.tags].flatMap((option) => {
    const tags = (typeof option === 'function' ? option(value) : option) ?? NONE;
    checkValue(type.label, 'the result of `tags`', tags, STRINGS);
    return [tags].flat().map(tagName);
  });
}
