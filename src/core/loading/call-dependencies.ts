/*
 * What each way out of a cached call stands on. The tracked run around the caller takes one of these
 * with `add`. The caller's variant is added on the way in, by `callerVariant`.
 */
import type { CacheType } from '../caches/cache-type.js';
import type { EntryRules } from '../caches/create-entry.js';
import { fieldsReadBy } from '../dependencies/context-reads.js';
import {
  type Dependencies,
  isSameCondition,
  obstacleLiftedBy,
  UNCACHEABLE,
  type VariantCondition,
} from '../dependencies/dependencies.js';
import { ANY_TAG } from '../dependencies/names.js';
import { hasTime, type TimeValue } from '../dependencies/times.js';
import type { Key } from '../keys/key-text.js';
import { toMilliseconds } from '../options/checks.js';
import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import type { Entry } from '../storage/entry.js';
import { NONE } from '../support/none.js';
import { loadingTransactionNames } from '../transactions/transaction.js';
import { isEmpty, type ReadRequest } from './request.js';

/** A hit, or a stale value: the entry itself, and all that its load read. */
export function ofEntry(type: CacheType, entry: Entry): Partial<Dependencies> {
  return {
    ...entry.details.dependencies,
    names: [...type.namesOf(entry), ...loadingTransactionNames(entry)],
    expiresAt: entry.expiresAt,
    isObserved: true,
    // Both concerned the entry's load, which has been judged.
    tags: NONE,
    since: Infinity,
  };
}

/** A lookup that found nothing, and loaded nothing. */
export function ofAbsence(type: CacheType, key: Key, by?: string): Partial<Dependencies> {
  return { names: [...type.namesOfLookup(key, by), ...type.namesOfEmpty(by)] };
}

/** A read of a type whose keys and tags nobody can list. */
export function ofWholeType(type: CacheType): Partial<Dependencies> {
  return { names: [type.names.anyWrite, ANY_TAG] };
}

/** A call that skips the cache. Its method runs in the outer run's context, which so sees what it reads. */
export function ofSkip(type: CacheType, rules: EntryRules, now: number): Partial<Dependencies> {
  return { ...ofWholeType(type), expiresAt: now + fixedTtlOf(type, rules), isObserved: false };
}

/**
 * What a method read, as the run around its call must take it. A tracked type answers for its own
 * obstacles: one that its options lift goes no further, and any other makes the outer run uncacheable.
 */
export function ofRun(request: ReadRequest, own: Dependencies, hasFailed: boolean): Dependencies {
  const { type, where } = request.group;
  // Its variant tells the outer run who the caller was.
  const read =
    own.contextReads.length === 0 || contextReadIn(request, own)
      ? own
      : { ...own, contextReads: NONE };
  if (!type.settings.track) return read;
  const obstacle = obstacleTo(request, read);
  if (obstacle === undefined) return { ...read, times: timesInKey(request, read), obstacles: NONE };
  if (!hasFailed || obstacle.liftedBy !== 'ttl') return { ...read, ...UNCACHEABLE };
  // An error is never stored, so nobody has been warned yet. The run that catches it is.
  const cause = `it handles an error of ${where}, and there ${obstacle.cause}`;
  return { ...read, obstacles: [{ ...obstacle, cause }] };
}

/** The obstacle that the options of a method do not lift, if any. */
export function obstacleTo(request: ReadRequest, read: Dependencies): Reason | undefined {
  const { group, rules, variant } = request;
  const contextRead = contextReadIn(request, read);
  if (contextRead !== undefined) return obstacleLiftedBy(read, 'none') ?? contextRead;
  if (read.obstacles.length + read.variants.length + read.times.length === 0) return undefined;
  const isRequestScoped = variantsBeyondKey(request, read).some((it) => it.isRequestScoped);
  return (
    obstacleLiftedBy(read, 'none') ??
    (variant === undefined ? obstacleLiftedBy(read, 'vary') : undefined) ??
    (isRequestScoped ? REASONS.requestScopedVary : undefined) ??
    ((rules.ttl ?? group.type.definition?.ttl) === undefined
      ? (obstacleLiftedBy(read, 'ttl') ?? clockIn(request, read))
      : undefined)
  );
}

/**
 * Why a result may be its caller's alone, by what it read of the request's context. A `vary` of its own vouches for all of that.
 * One in `defaults` was not written for this method, and vouches only for the fields that it reads itself.
 */
export function contextReadIn(
  { group, rules: { conditions = NONE } }: ReadRequest,
  { contextReads }: Dependencies,
): Reason | undefined {
  if (contextReads.length === 0) return undefined;
  const [first, second] = conditions;
  const { defaultVary } = group.type.settings;
  if (second !== undefined || (first !== undefined && first.vary !== defaultVary)) return undefined;
  const told = first === undefined ? NONE : fieldsReadBy(first);
  const reasons = contextReads
    .filter(({ field }) => !told.some((it) => it === '' || `${field}.`.startsWith(`${it}.`)))
    .map(({ reason }) => reason);
  return reasons.find(({ isQuiet }) => !isQuiet) ?? reasons[0];
}

/** The times that a method's SQL had from its key. Whoever gave it that key may have had them from the clock. */
export function timesInKey({ key }: ReadRequest, { times }: Dependencies): readonly TimeValue[] {
  return times.length === 0 ? NONE : times.filter((time) => hasTime(String(key), time));
}

export function clockIn(request: ReadRequest, read: Dependencies): Reason | undefined {
  return timesInKey(request, read).length < read.times.length ? REASONS.sendsClock : undefined;
}

/** The variants that a method read and that its own key does not keep apart. */
export function variantsBeyondKey(
  { rules: { conditions = NONE } }: ReadRequest,
  { variants }: Dependencies,
): readonly VariantCondition[] {
  // Another singleton may share the key, and its `vary` may give something else.
  const isInKey = (read: VariantCondition): boolean =>
    read.instance === undefined && conditions.some((own) => isSameCondition(own, read));
  return variants.length === 0 ? NONE : variants.filter((read) => !isInKey(read));
}

/** The names whose writing concerns whatever a request finds. */
export function namesOfRequest({ group: { type, by }, key, names }: ReadRequest): string[] {
  return [...type.namesOfLookup(key, by), ...names];
}

/** A value that has no entry may have any key or tag, so any write of its type concerns it. */
export function namesOfAnyResult(request: ReadRequest): string[] {
  return [...namesOfRequest(request), request.group.type.names.anyWrite, ANY_TAG];
}

/** The names of a loaded result itself. An error has those of an empty result, since "not found" is often thrown. */
export function namesOfResult(
  request: ReadRequest,
  entry: Entry | undefined,
  value: unknown,
): string[] {
  const { type, by } = request.group;
  if (entry !== undefined) return [...namesOfRequest(request), ...type.namesOf(entry)];
  return isEmpty(value)
    ? [...namesOfRequest(request), ...type.namesOfEmpty(by)]
    : namesOfAnyResult(request);
}

/** The ttl of a result that has no entry. One that is a function of the value is not known, and counts as 0. */
export function fixedTtlOf(type: CacheType, rules: EntryRules): number {
  const ttl = rules.ttl ?? type.settings.ttl;
  return typeof ttl === 'function' ? 0 : toMilliseconds(ttl);
}
