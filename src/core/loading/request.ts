import type { CacheType } from '../directory/cache-type.js';
import type { Rules } from '../directory/describe-entry.js';
import { type Entry, NONE } from '../entries/entry.js';
import { CacheTimeoutError } from '../errors.js';
import { isEncoded, type Key, reservedText } from '../keys/key-text.js';
import { inVariant, type Variant } from '../keys/variants.js';
import { toMilliseconds } from '../options/checks.js';
import { backgroundTimer, deadline, isThenable } from '../support/async.js';
import { PendingLoads } from './pending-loads.js';

/**
 * Those who share loads: the callers of one decorated method, of a cache's entry getters, or of
 * its direct loaders. No source joins another's load, so one may call another with the same key.
 */
export class Source {
  readonly pending = new PendingLoads();

  /**
   * @param where - How errors name it.
   * @param kind - An entry getter returns entries, not values. Only a method minds what a key means.
   */
  constructor(
    readonly type: CacheType,
    readonly by: string | undefined,
    readonly where: string,
    readonly kind: 'method' | 'loader' | 'getter',
    /** The method's own. */
    readonly vary?: () => unknown,
  ) {}
}

/** What a caller asks for. */
export interface Question {
  /** In the caller's variant. */
  readonly key: Key;
  /** What the key leaves out of the arguments, such as their order. `''` for a string or number. */
  readonly meaning: string;
  /** The names, beside the key's, whose writing concerns the answer. */
  readonly marks: readonly string[];
}

/** @param isList - Whether `given` is the list of a method's arguments, and not one value. */
export function questionOf(
  { type, by, where }: Pick<Source, 'type' | 'by' | 'where'>,
  given: unknown,
  variant: Variant,
  isList = false,
): Question {
  const notes: string[] | undefined = typeof given === 'object' ? [] : undefined;
  const bare = type.keys.of(given, where, notes);
  const key = inVariant(bare, variant);
  if (notes === undefined) return { key, meaning: isEncoded(bare) ? '1' : '', marks: NONE };
  const form = isList ? 'n' : isEncoded(bare) ? '1' : '';
  const meaning = notes.length === 0 ? form : form + JSON.stringify(notes);
  if (!isList || (given as unknown[]).length === 0) return { key, meaning, marks: NONE };
  const first = type.keys.of((given as unknown[])[0], where);
  return {
    key,
    meaning,
    marks: [type.names.key(first, by), ...type.names.otherSpellings(first, by)],
  };
}

/** The meaning of a key that is one by its fields, and hides the rest. No method's call has it. */
export const UNKNOWN_MEANING = '?';

/** `questionOf` for a caller to whom any key will do, whatever it means. */
export function questionOfKey(
  source: Pick<Source, 'type' | 'by' | 'where'>,
  given: unknown,
  variant: Variant,
): Question {
  try {
    return questionOf(source, given, variant);
  } catch {
    return {
      key: inVariant(source.type.keys.of(given, source.where), variant),
      meaning: UNKNOWN_MEANING,
      marks: NONE,
    };
  }
}

/** One caller's wish for one key. */
export interface Request extends Question {
  readonly source: Source;
  readonly fetch: () => unknown;
  readonly rules: Rules;
  /** Whether the caller can wait, so that a part outside may be asked first. */
  readonly isAsync: boolean;
  readonly unless: ((value: unknown) => unknown) | undefined;
  /** In a bulk load: whether this key only rides on a call that another key answers for. */
  readonly ridesAlong?: () => boolean;
}

/** The meaning that an entry must have for this caller, or nothing if any will do. */
export function meaningFor({ source, meaning }: Request): string | undefined {
  return source.kind === 'method' ? meaning : undefined;
}

/** Callers share a load if they agree in this. */
export function pendingKeyOf(request: Request): Key {
  const meaning = meaningFor(request);
  return meaning ? reservedText(`m${meaning}${request.key}`) : request.key;
}

/** The names whose writing concerns whatever a request finds. */
export function namesOfRequest({ source: { type, by }, key, marks }: Request): string[] {
  return [...type.namesOfLookup(key, by), ...marks];
}

/** The entry, with what its keys do not tell of the request that it answers. */
export function tiedTo({ source, key, meaning, marks }: Request, entry: Entry): Entry {
  return entry.with(source.type.name, marks, meaning === '' ? undefined : { key, meaning });
}

/** The ttl that any result would have. One that is a function of the result cannot be known. */
export function fixedTtlOf({ source, rules }: Pick<Request, 'source' | 'rules'>): number {
  const ttl = rules.ttl ?? source.type.settings.ttl;
  return typeof ttl === 'function' ? 0 : toMilliseconds(ttl);
}

export function withTimeout({ type, where }: Source, result: unknown): unknown {
  const ms = type.settings.loadTimeout;
  if (ms === Infinity || !isThenable(result)) return result;
  const late = (): Error =>
    new CacheTimeoutError(`${where}: a load took over ${ms} ms (\`loadTimeout\`).`);
  return deadline(result, ms, late, backgroundTimer);
}
