import type { CacheType } from '../directory/cache-type.js';
import {
  describeEmpty,
  describeEntry,
  primaryKeyOf,
  readInput,
  type Rules,
  withVariant,
} from '../directory/describe-entry.js';
import { type Entry, NONE } from '../entries/entry.js';
import type { Key } from '../keys/key-text.js';
import { ANY_TAG } from '../keys/names.js';
import { inVariant } from '../keys/variants.js';
import type { EntryInput } from '../options/cache-options.js';
import { isThenable } from '../support/async.js';
import type { Reporter } from '../support/reporter.js';
import { namesOfRequest, type Request, tiedTo } from './request.js';

export function isEmpty(value: unknown): value is null | undefined {
  return value === null || value === undefined;
}

/** What the caller gets: an entry getter's result is unwrapped. */
export function valueIn({ source }: Request, result: unknown): unknown {
  return source.kind === 'getter' ? (result as EntryInput<unknown> | undefined)?.value : result;
}

/** Calls the source with no load around it. */
export function fetchValue(request: Request): unknown {
  const result = request.fetch();
  const unwrap = (settled: unknown): unknown => valueIn(request, settled);
  return isThenable(result) ? Promise.resolve(result).then(unwrap) : unwrap(result);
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
    if (source.kind === 'getter' && !isEmpty(result)) {
      const input = readInput(type, result as EntryInput<unknown>);
      if (!isEmpty(input.value)) {
        const given = [...givenEarlier(type, input.key, rules), ...input.given];
        return tiedTo(
          request,
          describeEntry(
            type,
            input.key,
            input.value,
            withVariant(input.rules, rules.variant),
            given,
          ),
        );
      }
    }
    const value = valueIn(request, result);
    if ((isEmpty(value) && type.settings.missingTtl === 0) || unless?.(value)) return undefined;
    if (isEmpty(value)) return tiedTo(request, describeEmpty(type, key, by, value));

    const primaryKey = primaryKeyOf(type, value, rules, where) ?? type.keys.bare(key);
    const entry = describeEntry(
      type,
      primaryKey,
      value,
      rules,
      givenEarlier(type, primaryKey, rules),
    );
    if (entry.answers(key, by)) return tiedTo(request, entry);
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
  const lookup = namesOfRequest(request);
  if (entry !== undefined) return [...lookup, ...type.namesOf(entry)];
  return isEmpty(value) ? [...lookup, ...type.marksOfEmpty(by)] : namesOfAnyResult(request);
}

export function namesOfAnyResult(request: Request): string[] {
  return [...namesOfRequest(request), request.source.type.names.anyWrite, ANY_TAG];
}

function givenEarlier(type: CacheType, key: Key, { variant }: Rules): readonly Key[] {
  if (type.keyNames.size === 0) return NONE;
  return type.givenKeysOf(type.table.index.byKey.get(inVariant(key, variant)));
}
