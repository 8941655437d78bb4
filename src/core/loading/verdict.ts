import { type Dependencies, ofCaller } from '../dependencies/dependencies.js';
import { isTagName } from '../dependencies/names.js';
import type { RunPurpose } from '../dependencies/tracked-run.js';
import type { Engine } from '../engine.js';
import { CacheTimeoutError } from '../errors.js';
import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import { Entry } from '../storage/entry.js';
import type { Clock } from '../support/clock.js';
import { NONE } from '../support/none.js';
import type { TransactionScope } from '../transactions/transaction.js';
import type { Capture } from '../values/capture.js';
import { refusalToAdmit } from './admission.js';
import { obstacleTo, timesInKey, variantsBeyondKey } from './call-dependencies.js';
import { entryForResult } from './entry-for-result.js';
import type { ReadRequest } from './request.js';

/** What becomes of a finished load. */
export interface Verdict {
  /** Undefined if the result is stored. */
  readonly refusal: Reason | undefined;
  /** The refusal counts in `bypasses`: the result is neither stored nor shared, whatever others do. */
  readonly isBypass: boolean;
  /** The result as an entry, if one could be made, whether or not it is stored. */
  readonly entry: Entry | undefined;
  /** The result as it was when the load ended, for the callers who joined. */
  readonly taken: Capture | undefined;
  /** Whether the callers who joined may have it. */
  readonly mayShare: boolean;
  /** As the load's was at its end. Callers who joined then read again. */
  readonly mayHaveReadUncommitted: boolean;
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
  readonly mayHaveReadUncommitted: boolean;
  /** Whether a write has won over its result, given the entry that was made of it. */
  isOutdated(entry: Entry | undefined): boolean;
}

/** Decides whether a load's result is stored and who may have it. It changes no entry, and never throws. */
export function judge(engine: Engine, load: FinishedLoad): Verdict {
  const { entry, taken, refusal: own, isBypass = false } = candidateOf(engine, load);
  const { request, collected: read, hasFailed, mayHaveReadUncommitted } = load;
  // A timeout says nothing of the value, and callers who have waited that long all get it.
  const isTimeout = own === REASONS.timeout;
  const isOutdated = !isTimeout && load.isOutdated(entry);
  const admission = isTimeout
    ? undefined
    : refusalToAdmit(engine, request.group.type.table, { entry, read, isOutdated });
  const isBeingWritten = admission === REASONS.writeInProgress;
  // Nobody else may have a result that was not looked into and copied: the mode is off, or `clone` threw.
  const isForOneCaller = isBypass || (taken === undefined && !hasFailed);
  const refusal = isBeingWritten && !isForOneCaller ? admission : (own ?? admission);
  const mayShare = !isForOneCaller && !isBeingWritten && !mayHaveReadUncommitted;
  return { refusal, isBypass, entry, taken, mayShare, mayHaveReadUncommitted, isOutdated };
}

/** The entry for a result, or what speaks against the result itself. */
function candidateOf(engine: Engine, load: FinishedLoad): Partial<Verdict> {
  const { request, outcome, value, restored } = load;
  const { type, usage, keeper } = request.group;
  const read = type.settings.track ? load.collected : ofCaller(load.collected);
  const refusal = refusalOfRun(load, read);
  if (refusal !== undefined) return refusal;
  if (restored !== undefined)
    return {
      entry: restored.loadedBy(usage),
      taken: restored,
    };
  let taken: Capture | undefined;
  try {
    taken = keeper.takeResult(value);
    if (taken.fault !== undefined) return { refusal: taken.fault, isBypass: true };
    const entry = entryForResult(request, outcome, taken, engine.backlog);
    if (!(entry instanceof Entry)) return { taken, refusal: entry };
    const whole = read ? withDependencies(request, entry, read, engine.clock) : entry;
    return { taken, entry: whole.measured(taken, keeper.isBounded).loadedBy(usage) };
  } catch (error) {
    engine.reporter.error(error);
    return { taken, refusal: REASONS.optionFailed };
  }
}

/** What speaks against a result, whatever it holds. */
function refusalOfRun(
  { request, outcome, hasFailed, hasChangedArguments, mayHaveReadUncommitted, owner }: FinishedLoad,
  read: Dependencies | undefined,
): Partial<Verdict> | undefined {
  if (hasFailed && outcome instanceof CacheTimeoutError) return { refusal: REASONS.timeout };
  if (!hasFailed && request.group.mode === 'off')
    return { refusal: request.group.offBecause ?? REASONS.switchedOff };
  if (!hasFailed && mayHaveReadUncommitted)
    return owner?.failed
      ? { refusal: REASONS.transactionFailed }
      : { refusal: REASONS.afterWrite, isBypass: true };
  if (hasChangedArguments) return { refusal: REASONS.argumentsChanged, isBypass: true };
  const obstacle = read && obstacleTo(request, read);
  // A missing ttl is no reason to keep an error from the callers who wait for it.
  if (obstacle !== undefined && !(hasFailed && obstacle.liftedBy === 'ttl'))
    return { refusal: obstacle, isBypass: true };
  return hasFailed ? { refusal: REASONS.error } : undefined;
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
    contextReads: NONE,
    times: timesInKey(request, read),
    obstacles: NONE,
  };
  const maxTtl = expiresAt === Infinity ? Infinity : Math.max(0, expiresAt - clock.now());
  return entry.with(request.group.type.name, { names, dependencies, maxTtl });
}
