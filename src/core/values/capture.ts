import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import { unsliced, withUnslicedTexts } from '../support/texts.js';
import { className, factsOf } from './classes.js';
import { CopyPlan } from './copy-plan.js';
import { type Fields, isObject, isProxy, membersOfCollection, ownFields } from './reflection.js';
import { bytesOfScalar } from './sizes.js';
import { bytesOfFlatRecord, ValueWalk, type WalkLimits } from './value-walk.js';
import { WalkRules } from './walk-rules.js';

/** How a kept value is copied for a caller: by its plan, or by a function. Without one, callers share it. */
export type Copier = CopyPlan | ((value: unknown) => unknown);

const LOOSE = new WalkRules({ copies: true });
const spread = (value: unknown): object => ({ ...(value as object) });

/** A value as an entry keeps it. */
export interface Capture {
  /** The cache's own copy, or with no `clone` the value itself. */
  readonly value: unknown;
  readonly copier?: Copier | undefined;
  /** Why the value cannot be kept as it is. Its copier, if it has one, shares the part at fault. */
  readonly fault?: Reason | undefined;

  /** Its fields can be read without running any code. */
  readonly isFlat?: boolean;
  /** An estimate of its memory. */
  readonly bytes?: number | undefined;
}

/** Looks into a value, and copies it if the rules say so. */
export function capture(value: unknown, rules: WalkRules, limits: WalkLimits = {}): Capture {
  if (typeof value === 'function' && rules.copies)
    return { value, fault: REASONS.notCopyable('a function') };
  if (!isObject(value)) return { value: unsliced(value), bytes: bytesOfScalar(value) };
  const flat = limits.maxFields === undefined ? bytesOfFlatRecord(value, rules.copies) : 0;
  if (flat > 0)
    return rules.copies
      ? { value: withUnslicedTexts(spread(value)), copier: spread, isFlat: true, bytes: flat }
      : { value, isFlat: true, bytes: flat };
  try {
    const { fault, steps, objects, bytes } = new ValueWalk(value, rules, limits);
    if (!rules.copies || (fault && limits.stopsAtFault)) return { value, fault, bytes };
    const plan = new CopyPlan(steps, objects);
    return { value: plan.value, copier: plan, fault, bytes };
  } catch {
    // Such as an object that only inherits from `Map`, or bytes that were handed to a worker.
    return {
      value,
      fault: REASONS.notCopyable('an object that cannot be read'),
    };
  }
}

/** What a caller gets of a kept value. */
export function handOut({ value, copier }: Pick<Capture, 'value' | 'copier'>): unknown {
  if (copier === undefined) return value;
  return typeof copier === 'function' ? copier(value) : copier.copy();
}

/** Copies what can be copied of a value, and shares the rest. */
export function looseCopy(value: unknown, maxFields?: number): Capture {
  return capture(value, LOOSE, { maxFields });
}

/**
 * Whether each object of a copy has its original's class, at every depth: a plain copy would slip
 * past `@Exclude()`. Fields that the copy omits are taken as deliberate, and ignored.
 */
export function hasSameClasses(
  original: unknown,
  copy: unknown,
  seen = new Set<unknown>(),
): boolean {
  if (!isObject(original) || original === copy || seen.has(original) || isProxy(original))
    return true;
  if (!isObject(copy) || className(original) !== className(copy)) return false;
  if (ArrayBuffer.isView(original)) return true;
  seen.add(original);
  const copied = partsByName(copy);
  return Object.entries(partsByName(original)).every(
    ([name, part]) => copied[name] === undefined || hasSameClasses(part, copied[name], seen),
  );
}

function partsByName(value: object): Fields {
  const { builtIn } = factsOf(value);
  const isCollection = builtIn === 'Map' || builtIn === 'Set';
  return ownFields(isCollection ? membersOfCollection(value, builtIn === 'Map') : value);
}
