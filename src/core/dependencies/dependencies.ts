import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import { NONE } from '../support/none.js';
import type { Masks } from './masks.js';
import type { TimeValue } from './times.js';

/**
 * Everything that a result stands on. A call hands this to the tracked load around it, a finished
 * load is judged by it, and a tracked entry keeps it.
 */
export interface Dependencies {
  /** A write of any of these makes the result stale. See `names.ts`. */
  readonly names: readonly string[];
  /** For those of `names` that only some writes concern. */
  readonly masks: Masks | undefined;
  /** The names that are its own tags, such as those of `dependsOn`, and not tags of what it read. */
  readonly tags: readonly string[];
  /** What `explain` shows for a database's names, such as `users where id = 1`. */
  readonly descriptions: readonly string[];
  /** The result is only for callers who are in all these variants. */
  readonly variants: readonly VariantCondition[];
  /** What it has read of who the caller is. Only a `vary` lifts those, tracked or not. */
  readonly contextReads: readonly ContextRead[];
  /** When the first of the values that it was made from expires. */
  readonly expiresAt: number;
  /** The write log's position at its oldest read, if that read used an older snapshot or was already stale. */
  readonly since: number;
  /** The times that its SQL was given, and that may be the clock. Each load around it judges them by its own key. */
  readonly times: readonly TimeValue[];
  /** The write log's position before its oldest read whose result may depend on the order of a table's rows. */
  readonly unorderedSince: number;
  /** The databases that it read. */
  readonly sources: readonly Source[];
  /** Reasons not to store it. */
  readonly obstacles: readonly Reason[];
  /** Whether a name stands for something that was really read, and is not only there as a precaution. */
  readonly isObserved: boolean;
}

/** One database. What was read from it needs only that one's bus, and its checks. */
export interface Source {
  /** A name that all its readers depend on. */
  readonly scope: string;
  /** Something that was read from it is about to be served. */
  noteUse(): void;
}

/** One read of the request's context, which may give each caller something else. */
export interface ContextRead {
  /** A path such as `user.id`, or `''` for the whole context. */
  readonly field: string;
  readonly reason: Reason;
}

/** What one `vary` function gave. */
export interface VariantCondition {
  readonly vary: () => unknown;
  /** The `this` of a method's `vary`, if that is a singleton. */
  readonly instance: object | undefined;
  /** Its instance belongs to one request, so it is not kept, and `vary` cannot be asked for another caller. */
  readonly isRequestScoped: boolean;
  readonly variant: string;
}

const NOTHING: Dependencies = {
  names: NONE,
  masks: undefined,
  tags: NONE,
  descriptions: NONE,
  variants: NONE,
  contextReads: NONE,
  expiresAt: Infinity,
  since: Infinity,
  times: NONE,
  unorderedSince: Infinity,
  sources: NONE,
  obstacles: NONE,
  isObserved: false,
};

/** The dependencies of something that stands in the way of storing a result. */
export function obstacle(reason: Reason): Partial<Dependencies> {
  return { obstacles: [reason] };
}

/** For a result that may be private to its caller or already stale, where the user can do nothing about it. */
export const UNCACHEABLE = obstacle(REASONS.uncacheable);

/** What an untracked result still stands on: who its caller was. Undefined if it has not asked. */
export function ofCaller(read: Dependencies | undefined): Dependencies | undefined {
  if (read === undefined || read.contextReads.length + read.variants.length === 0) return undefined;
  return { ...NOTHING, variants: read.variants, contextReads: read.contextReads };
}

/** The obstacle that this option lifts, or with `'none'` the one that no option does. */
export function obstacleLiftedBy(
  { obstacles }: Dependencies,
  option: Reason['liftedBy'],
): Reason | undefined {
  return obstacles.find(({ liftedBy }) => liftedBy === option);
}

export function isSameCondition(a: VariantCondition, b: VariantCondition): boolean {
  return a.vary === b.vary && a.instance === b.instance && a.variant === b.variant;
}
