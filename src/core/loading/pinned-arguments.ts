import { type CallKey, isSameCall, type KeyLookup, plainKeyOf } from '../keys/call-key.js';
import { unlessThrown } from '../support/async.js';
import { type Capture, handOut, looseCopy } from '../values/capture.js';
import { isObject } from '../values/reflection.js';

/**
 * A key can tell of no more fields than it has characters. So only that many of an argument are copied, and these
 * besides, from the top down. A large context that `key` leaves out then costs next to nothing.
 */
const SPARE_FIELDS = 500;

/**
 * The arguments of a call whose method may run late: after a store, or after another load. By then the
 * caller may have changed them, as a loop over `query.page` does, and the result would not be the key's.
 */
export class PinnedArguments {
  /** The method ran with arguments that have another key, so its result is its caller's alone. */
  hasDrifted = false;
  private readonly asTheyWere: readonly Capture[];

  /** @param haveKey - Whether these arguments give the key of the call. It may throw. */
  constructor(
    private readonly passed: unknown[],
    { key, argumentShape }: CallKey,
    private readonly haveKey: (args: unknown[]) => boolean,
  ) {
    const maxFields = SPARE_FIELDS + String(key).length + argumentShape.length;
    this.asTheyWere = passed.map((argument) => looseCopy(argument, maxFields));
  }

  /** The very arguments, unless their key has changed. */
  forRun(): unknown[] {
    if (this.fit(this.passed)) return this.passed;
    const earlier = this.asTheyWere.map(handOut);
    this.hasDrifted = !this.fit(earlier);
    return this.hasDrifted ? this.passed : earlier;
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
  return new PinnedArguments([passed], callKey, haveKey);
}
