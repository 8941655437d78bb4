import { type Basis, type Condition, type Entry, NONE } from '../entries/entry.js';
import { describeName, isTagName } from '../keys/names.js';
import { variantOf } from '../keys/variants.js';
import type { Request } from '../loading/request.js';
import type { Reading } from './reading.js';

/** Whether the caller is of every variant that a value was made from. */
export function meets(conditions: readonly Condition[]): boolean {
  try {
    return conditions.every(
      ({ vary, instance, canAskAgain, variant }) =>
        canAskAgain && variantOf(vary, instance, '') === variant,
    );
  } catch {
    return false;
  }
}

/** The conditions of a reading that the request's own variant does not already ensure. */
export function conditionsFor({ source, rules }: Request, reading: Reading): Condition[] {
  const own = rules.variant ?? '';
  const isEnsured = ({ vary, canAskAgain, variant }: Condition): boolean => {
    if (canAskAgain) return vary === source.type.settings.vary && variant === own;
    // Equal results are not enough: user 1 may be of tenant 1. A method's variant comes after its type's.
    return (
      vary === source.vary && (variant === own || own.endsWith(`,${JSON.stringify(variant)}]`))
    );
  };
  return reading.conditions.filter((condition) => !isEnsured(condition));
}

/** Why a load must be uncached, given what it read and what its type has. Nothing, if it need not. */
export function objectionTo(
  request: Request,
  reading: Reading,
  hasFailed: boolean,
): { advice: string | undefined } | undefined {
  const { source, rules } = request;
  const { caveats } = reading;
  if (caveats.has('never')) return { advice: caveats.get('never') };
  if (caveats.has('vary') && rules.variant === undefined) return { advice: caveats.get('vary') };
  if (conditionsFor(request, reading).some(({ canAskAgain }) => !canAskAgain)) {
    return {
      advice:
        'it reads a method whose `vary` asks a request-scoped instance. Give it the same `vary`',
    };
  }
  const hasOwnTtl = (rules.ttl ?? source.type.definition?.ttl) !== undefined;
  return caveats.has('ttl') && !hasOwnTtl && !hasFailed
    ? { advice: caveats.get('ttl') }
    : undefined;
}

/** The entry, made to depend on all that its load read, and to be fresh no longer than that. */
export function basedOn(request: Request, reading: Reading, entry: Entry, now: number): Entry {
  const { until, names, tags } = reading;
  if (names.size === 0 && reading.conditions.length === 0) return entry;
  const { name } = request.source.type;
  const tagged = entry.with(name, [...tags]);
  const basis: Basis = {
    until,
    ownMarks: tagged.details.marks.length,
    conditions: reading.conditions.length === 0 ? NONE : conditionsFor(request, reading),
    descriptions: [...reading.descriptions],
  };
  if (basis.conditions.length > 0) request.source.type.hasConditions = true;
  const origin = { key: request.key, meaning: request.meaning, basis };
  return tagged.with(name, [...names], origin, Math.max(0, until - now));
}

/** What `explain` shows of an entry. */
export function dependenciesOf({ details }: Entry): string[] {
  // Of its own marks, all but the tags are other names for its key.
  const own = details.origin?.basis?.ownMarks ?? Infinity;
  const named = details.marks.flatMap((name, i) =>
    i >= own || isTagName(name) ? (describeName(name) ?? []) : [],
  );
  return [...new Set([...(details.origin?.basis?.descriptions ?? []), ...named])];
}
