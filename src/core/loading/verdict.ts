import type { Dependencies } from '../dependencies/dependencies.js';
import { isTagName } from '../dependencies/names.js';
import type { RunPurpose } from '../dependencies/tracked-run.js';
import type { Engine } from '../engine.js';
import { CacheTimeoutError } from '../errors.js';
import { REFUSALS } from '../report/reasons.js';
import { type NotStored, notStoredOf } from '../report/usage.js';
import type { Entry } from '../storage/entry.js';
import type { Clock } from '../support/clock.js';
import { NONE } from '../support/none.js';
import type { TransactionScope } from '../transactions/transaction.js';
import type { Capture } from '../values/capture.js';
import type { ValueFault } from '../values/faults.js';
import { obstacleTo, timesInKey, variantsBeyondKey } from './call-dependencies.js';
import { entryForResult } from './entry-for-result.js';
import type { ReadRequest } from './request.js';

/** Why a load's result is not stored. */
export type NoStoreReason =
  | 'disabled'
  | 'error'
  | 'timeout'
  /** What it read has an `Obstacle` that its options do not lift. */
  | 'uncacheable'
  /** It holds a stream or the like, or what cannot be copied. */
  | ValueFault['kind']
  /** Its method may have read arguments that had another key by then. */
  | 'arguments-changed'
  | 'empty'
  | 'unless'
  /** None of its keys is the one that was asked for. */
  | 'wrong-key'
  /** `primaryKey`, `tags` or another function of the value threw. */
  | 'option-failed'
  /** It read what an open database transaction has written. */
  | 'write-in-progress'
  | 'written-during-load'
  | 'transaction-failed'
  /** Something that it was made from has expired. */
  | 'expired'
  /** Its ttl is 0, or it is heavier than the whole cache. */
  | 'not-admitted'
  /** It would take too much of `maxMemory`. */
  | 'too-large';

const UNCACHED = new Set<NoStoreReason>([
  'uncacheable',
  'single-use',
  'managed',
  'not-copyable',
  'arguments-changed',
]);

interface Refusal {
  readonly reason: NoStoreReason;
  /** What the user can do about it. */
  readonly advice?: string | undefined;
  /** For `'option-failed'`. */
  readonly error?: unknown;
}

/** What becomes of a finished load. */
export interface Verdict {
  /** Undefined if the result is stored. */
  readonly refusal: Refusal | undefined;
  /** The result as an entry, if one could be made, whether or not it is stored. */
  readonly entry: Entry | undefined;
  /** The result as it was when the load ended, for the callers who joined. */
  readonly taken: Capture | undefined;
  /** Who may have it beside the caller who started the load. A transaction's may be uncommitted. */
  readonly audience: 'everyone' | 'transaction' | 'nobody';
  /** A write came after the load began, so callers who joined after that write load again. */
  readonly isOutdated: boolean;
}

/** What `judge` needs to know of a load. */
export interface FinishedLoad {
  readonly request: ReadRequest;
  readonly purpose: RunPurpose;
  readonly hasFailed: boolean;
  readonly hasChangedArguments: boolean;
  /** What the source returned or threw. */
  readonly outcome: unknown;
  readonly value: unknown;
  /** The entry that a store had, in which case the source was not called. */
  readonly restored: Entry | undefined;
  /** What its method read, if that was followed. */
  readonly collected: Dependencies | undefined;
  /** The transaction that answers for it, unless that has succeeded. */
  readonly owner: TransactionScope | undefined;
  readonly isPrivate: boolean;
  /** Whether a write has won over its result, given the entry that was made of it. */
  isOutdated(entry: Entry | undefined): boolean;
}

/** Decides whether a load's result is stored and who may have it. It changes nothing, and never throws. */
export function judge(engine: Engine, load: FinishedLoad): Verdict {
  const { entry, taken, refusal: own } = candidateOf(engine, load);
  const audience = load.isPrivate ? 'transaction' : 'everyone';
  // A timeout says nothing of the value, and callers who have waited that long all get it.
  if (own?.reason === 'timeout') return { refusal: own, entry, taken, audience, isOutdated: false };

  const isOutdated = load.isOutdated(entry);
  // Nobody else may have a result that was not looked into and copied: the mode is off, or `clone` threw.
  if (isUncached(own) || (taken === undefined && !load.hasFailed))
    return { refusal: own, entry, taken, audience: 'nobody', isOutdated };
  if (engine.log.isBeingWritten(load.collected?.names ?? NONE, load.collected?.masks)) {
    const refusal: Refusal =
      own?.reason === 'option-failed' ? own : { reason: 'write-in-progress' };
    return { refusal, entry, taken, audience: 'nobody', isOutdated };
  }

  let refusal = own;
  const { table } = load.request.group.type;
  if (entry !== undefined && !table.admits(entry)) {
    const hasExpired = (entry.details.dependencies?.expiresAt ?? Infinity) <= engine.clock.now();
    refusal = { reason: hasExpired ? 'expired' : 'not-admitted' };
  } else if (entry !== undefined && !table.hasRoomFor(entry)) {
    refusal = { reason: 'too-large' };
  }
  if (own === undefined && load.owner?.failed) refusal = { reason: 'transaction-failed' };
  if (own === undefined && isOutdated) refusal = { reason: 'written-during-load' };
  return { refusal, entry, taken, audience, isOutdated };
}

/** Whether the call counts in `bypasses`: its result is neither stored nor shared, whatever others do. */
export function isUncached(refusal: Refusal | undefined): boolean {
  return refusal !== undefined && UNCACHED.has(refusal.reason);
}

/** What the report says of a refusal. */
export function notStoredFor({ reason, advice }: Refusal): NotStored {
  return advice === undefined ? REFUSALS[reason as keyof typeof REFUSALS] : notStoredOf(advice);
}

/** The warning that a refusal earns, if the user can do something about it. */
export function warningFor({ reason, advice }: Refusal, where: string): string | undefined {
  if (reason === 'wrong-key') {
    const { reason: cause, remedy } = REFUSALS[reason];
    return `${where}: a result is not cached, because ${cause}. ${remedy}.`;
  }
  return advice && `${where} runs uncached, because ${advice.replace(/\.$/, '')}.`;
}

/** The entry for a result, or what speaks against the result itself. */
function candidateOf(engine: Engine, load: FinishedLoad): Partial<Verdict> {
  const { request, outcome, value, restored } = load;
  const { type, usage } = request.group;
  if (restored !== undefined)
    return {
      entry: restored.loadedBy(usage, type.table.keeper.measure(restored.value)),
      taken: restored,
    };
  const read = type.settings.track ? load.collected : undefined;
  const refusal = refusalOfRun(engine, load, read);
  if (refusal !== undefined) return { refusal };
  let taken: Capture | undefined;
  try {
    taken = type.table.keeper.takeResult(value);
    if (taken.fault !== undefined)
      return { refusal: { reason: taken.fault.kind, advice: adviceOn(taken.fault) } };
    const entry = entryForResult(request, outcome, taken);
    if (typeof entry === 'string') return { taken, refusal: { reason: entry } };
    const whole = read ? withDependencies(request, entry, read, engine.clock) : entry;
    return { taken, entry: whole.loadedBy(usage, taken.bytes ?? 0) };
  } catch (error) {
    return { taken, refusal: { reason: 'option-failed', error } };
  }
}

/** What speaks against a result, whatever it holds. */
function refusalOfRun(
  { enabled }: Engine,
  { request, outcome, hasFailed, hasChangedArguments }: FinishedLoad,
  read: Dependencies | undefined,
): Refusal | undefined {
  if (hasFailed && outcome instanceof CacheTimeoutError) return { reason: 'timeout' };
  if (!hasFailed && (!enabled || request.group.mode === 'off')) return { reason: 'disabled' };
  if (hasChangedArguments) return { reason: 'arguments-changed' };
  const obstacle = read && obstacleTo(request, read);
  // A missing ttl is no reason to keep an error from the callers who wait for it.
  if (obstacle !== undefined && !(hasFailed && obstacle.remedy === 'ttl'))
    return { reason: 'uncacheable', advice: obstacle.advice };
  return hasFailed ? { reason: 'error' } : undefined;
}

function adviceOn({ kind, what, remedy }: ValueFault): string {
  const why = {
    'single-use': ', which can be used only once',
    managed: '',
    'not-copyable': ', which cannot be copied',
  };
  return `its result holds ${what}${why[kind]}. ${remedy}`;
}

/** The entry, made to depend on all that its load read, and to be fresh no longer than that. */
function withDependencies(
  request: ReadRequest,
  entry: Entry,
  read: Dependencies,
  clock: Clock,
): Entry {
  const { names, expiresAt } = read;
  const ownTags = entry.details.names.filter(isTagName);
  const tags = ownTags.length === 0 ? read.tags : [...ownTags, ...read.tags];
  const variants = variantsBeyondKey(request, read);
  const dependencies = {
    ...read,
    tags,
    variants,
    times: timesInKey(request, read),
    obstacles: NONE,
  };
  const maxTtl = expiresAt === Infinity ? Infinity : Math.max(0, expiresAt - clock.now());
  return entry.with(request.group.type.name, { names, dependencies, maxTtl });
}
