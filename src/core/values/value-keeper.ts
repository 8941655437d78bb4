import { withPlace } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import type { Reporter } from '../support/reporter.js';
import { type Capture, capture, hasSameClasses } from './capture.js';
import type { ImmutableClass } from './libraries.js';
import type { WalkLimits } from './value-walk.js';
import { WalkRules } from './walk-rules.js';

const MEASURING = new WalkRules({ copies: false });

/** What a type's settings say about its values. */
export interface ValueRules {
  readonly clone: boolean | ((value: unknown) => unknown);
  readonly clonesByDefault: boolean;
  readonly track: boolean;
  readonly immutable: readonly ImmutableClass[];
}

/** Takes one type's values in: by reference, by the built-in copy, or by the user's `clone`. */
export class ValueKeeper {
  /** The user's own function, until it has lost a class. */
  private clone: ((value: unknown) => unknown) | undefined;
  private rules: WalkRules;

  constructor(
    { clone, clonesByDefault, track, immutable }: ValueRules,
    private readonly where: string,
    private readonly reporter: Reporter,
  ) {
    this.clone = typeof clone === 'function' ? clone : undefined;
    this.rules = new WalkRules({
      copies: clone === true,
      refusesPromises: track || clone !== false,
      refusesManaged: track,
      refusesLarge: clonesByDefault,
      immutable,
    });
  }

  /** Takes a method's result, which is not to be kept if it has a fault. The user's `clone` may throw. */
  takeResult(value: unknown): Capture {
    const taken = this.take(value, { stopsAtFault: true });
    if (taken.sharedDocument !== undefined && this.clone === undefined) {
      this.reporter.warn(withPlace(REASONS.sharedDocument(this.where), taken.sharedDocument));
    }
    return taken;
  }

  /** Takes a value for `set`, which is kept whatever it holds. */
  takeGiven(value: unknown): Capture {
    if (!this.rules.copies && this.clone === undefined) return { value };
    const taken = this.take(value, { stopsAtFault: false });
    const fault = this.rules.copies ? taken.fault : undefined;
    if (fault !== undefined) {
      this.reporter.warn(fault, `${this.where}: callers share a value that was set`);
    }
    return taken;
  }

  /** An estimate of the memory of a value that has come from a store. */
  measure(value: unknown): number {
    return capture(value, MEASURING).bytes ?? 0;
  }

  private take(value: unknown, limits: WalkLimits): Capture {
    const { clone } = this;
    const taken = capture(value, this.rules, limits);
    if (
      clone === undefined ||
      value === null ||
      value === undefined ||
      (limits.stopsAtFault && taken.fault)
    )
      return taken;
    const copy = clone(value);
    if (hasSameClasses(value, copy)) return { value: copy, copier: clone, bytes: taken.bytes };
    this.reporter.warn(REASONS.cloneLosesClass(this.where));
    this.rules = new WalkRules({ ...this.rules, copies: true });
    this.clone = undefined;
    return this.take(value, limits);
  }
}
