import type { CacheType } from '../caches/cache-type.js';
import {
  checkEntry,
  createEmptyEntry,
  createEntry,
  type EntryRules,
  primaryKeyOf,
} from '../caches/create-entry.js';
import type { CallKey } from '../keys/call-key.js';
import type { Key } from '../keys/key-text.js';
import { looseKey } from '../keys/loose-key.js';
import { inVariant } from '../keys/variants.js';
import type { EntryInput } from '../options/cache-options.js';
import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import type { Entry } from '../storage/entry.js';
import { NONE } from '../support/none.js';
import { unsliced } from '../support/texts.js';
import type { Capture } from '../values/capture.js';
import type { Backlog } from '../writes/backlog.js';
import { isEmpty, type ReadRequest, valueIn } from './request.js';

/** The entry for what the source returned, or why there is none. It runs the user's functions, which may throw. */
export function entryForResult(
  request: ReadRequest,
  returned: unknown,
  taken: Capture,
  backlog: Backlog,
): Entry | Reason {
  const { group, key, rules, variant } = request;
  const { type, by, where } = group;
  if (group.kind === 'getter' && !isEmpty(returned)) {
    const input = checkEntry(type, returned as EntryInput<unknown>);
    if (!isEmpty(input.value)) {
      const given = [...givenEarlier(type, input.key, rules, backlog), ...input.given];
      const entry = createEntry(
        type,
        input.key,
        input.value,
        { ...input.rules, variant },
        given,
        taken,
      );
      return withCall(type, entry, request);
    }
  }
  const value = valueIn(request, returned);
  if (isEmpty(value) && type.settings.missingTtl === 0) return REASONS.empty;
  if (request.unless?.(value)) return REASONS.unless;
  if (isEmpty(value)) return withCall(type, createEmptyEntry(type, key, by, value), request);

  const primaryKey = primaryKeyOf(type, value, rules, where) ?? type.keys.bare(key);
  const given = givenEarlier(type, primaryKey, rules, backlog);
  const entry = createEntry(type, primaryKey, value, rules, given, taken);
  if (entry.answers(key, by)) return withCall(type, entry, request);
  const own = entry.details.aliases.filter(({ name }) => name === by).map((alias) => alias.key);
  const isRespelt = [...own, ...(by === undefined ? [entry.key] : [])].some(
    (it) => looseKey(it) === looseKey(key),
  );
  return isRespelt ? REASONS.wrongKey : REASONS.otherEntity;
}

/** Adds to an entry what its keys do not tell of the call that it answers. */
export function withCall(
  type: CacheType,
  entry: Entry,
  { key, variant, argumentShape, names }: CallKey,
): Entry {
  return argumentShape === ''
    ? entry
    : entry.with(type.name, {
        names,
        call: { key: unsliced(key), variant, argumentShape, names },
      });
}

function givenEarlier(
  type: CacheType,
  key: Key,
  { variant }: EntryRules,
  backlog: Backlog,
): readonly Key[] {
  if (type.keyNames.size === 0) return NONE;
  const earlier = type.table.index.byKey.get(inVariant(key, variant));
  return earlier && !backlog.concerns(type.table, earlier) ? type.givenKeysOf(earlier) : NONE;
}
