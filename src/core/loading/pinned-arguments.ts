import { type CallKey, isSameCall, type KeyLookup, plainKeyOf } from '../keys/call-key.js';
import { unlessThrown } from '../support/async.js';
import { type Capture, handOut, looseCopy } from '../values/capture.js';
import { CopyPlan } from '../values/copy-plan.js';
import { isObject } from '../values/reflection.js';

/** The most fields that are copied at each attempt. */
const COPY_LIMITS = [200, 3000];

/**
 * The arguments of a call whose method may run late: after a store, or after another load. By then the
 * caller may have changed them, as a loop over `query.page` does, and the result would not be the key's.
 */
export class PinnedArguments {
  /** The method ran with arguments that have another key, so its result is its caller's alone. */
  hasDrifted = false;
  private readonly asTheyWere: Capture;

  /** @param haveKey - Whether these arguments give the key of the call. It may throw. */
  constructor(
    private readonly passed: unknown[],

    private readonly haveKey: (args: unknown[]) => boolean,
  ) {
    this.asTheyWere = this.copyForKey();
  }

  /** The very arguments, unless their key has changed. */
  forRun(): unknown[] {
    if (this.fit(this.passed)) return this.passed;
    const earlier = handOut(this.asTheyWere) as unknown[];
    this.hasDrifted = !this.fit(earlier);
    return this.hasDrifted ? this.passed : earlier;
  }

  /** Copies from the top down, and stops once the key needs nothing of the rest, such as a large context. */
  private copyForKey(): Capture {
    for (const maxFields of COPY_LIMITS) {
      const copy = looseCopy(this.passed, maxFields);
      const probe = copy.copier instanceof CopyPlan ? copy.copier.probe() : undefined;
      if (probe === undefined || this.fit(probe as unknown[])) return copy;
    }
    return looseCopy(this.passed);
  }

  private fit(args: unknown[]): boolean {
    return unlessThrown(() => this.haveKey(args)) === true;
  }
}

/** Pins a key that a loader is to get as it was given. Undefined for one that cannot change. */
export function pinKey(
  group: KeyLookup,
  passed: unknown,
  callKey: CallKey,
): PinnedArguments | undefined {
  if (!isObject(passed)) return undefined;
  const haveKey = ([key]: unknown[]): boolean =>
    isSameCall(plainKeyOf(group, key, callKey.variant), callKey);
  return new PinnedArguments([passed], haveKey);
}
