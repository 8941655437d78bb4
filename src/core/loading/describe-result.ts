import type { CacheType } from '../directory/cache-type.js';
import {
  describeEmpty,
  describeEntry,
  primaryKeyOf,
  readInput,
} from '../directory/describe-entry.js';
import { type Entry, NONE } from '../entries/entry.js';
import type { Key } from '../keys/key-space.js';
import { ANY_TAG } from '../keys/names.js';
import type { EntryInput } from '../options/cache-options.js';
import type { Reporter } from '../support/reporter.js';
import type { Request } from './request.js';

export function isEmpty(value: unknown): value is null | undefined {
  return value === null || value === undefined;
}

/** What the caller gets: an entry getter's result is unwrapped. */
export function valueIn({ source }: Request, result: unknown): unknown {
  return source.givesEntries ? (result as EntryInput<unknown> | undefined)?.value : result;
}

/** The entry for a load's result, or nothing if it is not to be stored. This never throws. */
export function describeResult(
  request: Request,
  result: unknown,
  reporter: Reporter,
): Entry | undefined {
  const { source, key, rules, unless } = request;
  const { type, by, where } = source;
  try {
    if (source.givesEntries && !isEmpty(result)) {
      const input = readInput(type, result as EntryInput<unknown>);
      if (!isEmpty(input.value)) {
        const given = [...givenEarlier(type, input.key), ...input.given];
        return describeEntry(type, input.key, input.value, input.rules, given);
      }
    }
    const value = valueIn(request, result);
    if ((isEmpty(value) && type.settings.missingTtl === 0) || unless?.(value)) return undefined;
    if (isEmpty(value)) return describeEmpty(type, key, by, value);

    const primaryKey = primaryKeyOf(type, value, rules, where) ?? key;
    const entry = describeEntry(type, primaryKey, value, rules, givenEarlier(type, primaryKey));
    if (entry.answers(key, by)) return entry;
    reporter.warnOnce(
      `${where}: a result is not cached, because none of its keys is the one that was asked for. ` +
        'Check `key`, `by`, `primaryKey` and `alternateKeys`, and the case of the key.',
    );
  } catch (error) {
    reporter.error(error);
  }
  return undefined;
}

/** The names whose writing makes this result old. Of a value without an entry, any write may. */
export function namesOfResult(
  request: Request,
  entry: Entry | undefined,
  value: unknown,
): string[] {
  const { type, by } = request.source;
  const lookup = type.namesOfLookup(request.key, by);
  if (entry !== undefined) return [...lookup, ...type.namesOf(entry)];
  return isEmpty(value) ? [...lookup, ...type.marksOfEmpty(by)] : namesOfAnyResult(request);
}

export function namesOfAnyResult({ source: { type, by }, key }: Request): string[] {
  return [...type.namesOfLookup(key, by), type.names.anyWrite, ANY_TAG];
}

function givenEarlier(type: CacheType, key: Key): readonly Key[] {
  return (type.keyNames.size > 0 && type.table.index.byKey.get(key)?.givenKeys()) || NONE;
}
