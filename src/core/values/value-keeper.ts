import { REASONS } from '../reasons/reasons.js';
import type { Reporter } from '../support/reporter.js';
import { type Capture, capture, hasSameClasses } from './capture.js';
import type { ImmutableClass } from './libraries.js';
import { singleUseAtTop } from './single-use.js';
import type { WalkLimits } from './value-walk.js';
import { WalkRules } from './walk-rules.js';

/** What a type's settings say about its values. */
export interface ValueRules {
  /** Undefined if it was left out. */
  readonly clone: boolean | ((value: unknown) => unknown) | undefined;
  readonly hasDatabase: boolean;
  readonly track: boolean;
  /** Whether `maxMemory` bounds its results even if they are not copied. */
  readonly boundsShared: boolean;
  readonly immutable: readonly ImmutableClass[];
}

/** Takes one type's values in: by reference, by the built-in copy, or by the user's `clone`. */
export class ValueKeeper {
  /** Whether its results count towards `maxMemory`. */
  readonly isBounded: boolean;
  /** The user's own function, until it has lost a class. */
  private clone: ((value: unknown) => unknown) | undefined;
  private rules: WalkRules;
  /** The user has asked that values be shared, and so the cache looks only at their top. */
  private readonly shares: boolean;

  /** @param isForMethods - It takes what decorated methods load and put, and not what an `LruCache` is given. */
  constructor(
    { clone, hasDatabase, track, boundsShared, immutable }: ValueRules,
    isForMethods: boolean,
    private readonly where: string,
    private readonly reporter: Reporter,
  ) {
    const copies = clone === true || (clone === undefined && (isForMethods || hasDatabase));
    this.clone = typeof clone === 'function' ? clone : undefined;
    this.shares = clone === false;
    this.isBounded = boundsShared || (isForMethods && !this.shares);
    this.rules = new WalkRules({
      copies,
      sharesAll: this.shares,
      refusesPromises: track || copies || this.clone !== undefined,
      refusesManaged: track || copies,
      refusesDocuments: clone === undefined,
      refusesLarge: copies && clone === undefined,
      immutable,
    });
  }

  /** Whether callers get the very value that was taken. */
  get isByReference(): boolean {
    return !this.rules.copies && this.clone === undefined;
  }

  /** Takes a result, which is not to be kept if it has a fault. The user's `clone` may throw. */
  takeResult(value: unknown): Capture {
    if (!this.shares) return this.take(value, { stopsAtFault: true });
    const fault = singleUseAtTop(value);
    return fault === undefined && this.isBounded
      ? this.take(value, { stopsAtFault: true })
      : { value, fault };
  }

  /** Takes a value for `set`, which is kept whatever it holds. */
  takeGiven(value: unknown): Capture {
    if (this.isByReference) return { value };
    const taken = this.take(value, { stopsAtFault: false });
    const fault = this.rules.copies ? taken.fault : undefined;
    if (fault !== undefined) {
      this.reporter.warn(fault, `${this.where}: callers share a value that was set`);
    }
    return taken;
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
