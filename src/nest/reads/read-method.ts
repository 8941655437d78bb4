import { defer, type Observable } from 'rxjs';
import { type CachedMethod, type Calls, isReason, type Reason } from '../../adapter-api.js';
import { stateFor } from '../binding/app-binding.js';
import { declaredKind, kindOf, type MethodKind } from '../binding/method-kind.js';
import { type DecoratedMethod, type Method, Site, type Traits } from '../binding/site.js';
import { emit, lastValue } from './last-value.js';

/** Makes the method at `place` go through the cached method that each application prepares for it. */
export function decorateRead(
  place: DecoratedMethod,
  reads: Traits['reads'],
  prepare: (calls: Calls, ownType: string) => CachedMethod,
): void {
  const { method } = place;
  const site = new Site(place, (calls, ownType) => new ReadMethod(prepare(calls, ownType), place), {
    reads,
  });
  place.replaceWith(function (this: object, ...args: unknown[]): unknown {
    const read = stateFor(site, this);
    if (read === undefined) return method.apply(this, args);
    // Only indexed and spread, `args` is never allocated for a hit.
    return (
      (args.length === 1 ? read.quickHit(this, args[0]) : undefined) ?? read.call(this, ...args)
    );
  });
}

/** Gives a cached method's answers in the method's own form. */
class ReadMethod {
  private kind: MethodKind | undefined;
  private readonly method: Method;

  constructor(
    readonly cached: CachedMethod,
    place: DecoratedMethod,
  ) {
    this.kind = declaredKind(place);
    this.method = place.method;
  }

  quickHit(instance: object, argument: unknown): Promise<unknown> | undefined {
    return this.kind === 'promise' ? this.cached.quickHit(instance, argument) : undefined;
  }

  call(instance: object, ...args: unknown[]): unknown {
    if (this.kind === 'promise') return this.promise(instance, args);
    if (this.kind === 'observable') return defer(() => this.observe(instance, args));
    return this.kind === 'sync' ? this.answer(instance, args) : this.callFirst(instance, args);
  }

  private promise(instance: object, args: unknown[]): Promise<unknown> {
    try {
      return Promise.resolve(this.answer(instance, args));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  private answer(instance: object, args: unknown[]): unknown {
    const call = this.cached.call(instance, args);
    if (isReason(call)) return this.runUncached(call, instance, args);
    return call.read(this.fetch, this.kind !== 'sync');
  }

  private runUncached(reason: Reason, instance: object, args: unknown[]): unknown {
    return this.cached.runUncached(reason, () => this.method.apply(instance, args));
  }

  private readonly fetch = (instance: object, args: unknown[]): unknown => {
    const result: unknown = this.method.apply(instance, args);
    // A method that may answer either way must not hand a hit to a caller who expects a promise.
    if (this.kind === 'sync' && kindOf(result) === 'promise') this.kind = 'promise';
    return result;
  };

  private observe(instance: object, args: unknown[]): Observable<unknown> {
    const call = this.cached.call(instance, args);
    if (isReason(call)) return this.runUncached(call, instance, args) as Observable<unknown>;
    return emit(() =>
      call.read((_instance, asked) => lastValue(this.method.apply(instance, asked)), true),
    );
  }

  /** Until the method has run once, nobody knows in which form to hand out a hit. */
  private callFirst(instance: object, args: unknown[]): unknown {
    const call = this.cached.call(instance, args);
    const invoke = (): unknown => {
      const result: unknown = this.method.apply(instance, args);
      this.kind = kindOf(result);
      return result;
    };
    if (isReason(call)) return this.cached.runUncached(call, invoke);
    const run = this.cached.beginRun();
    const result = run.run(invoke);
    if (this.kind !== 'observable') return call.adopt(result, run);
    run.awaitUse();
    let subscriptions = 0;
    return defer(() =>
      subscriptions++ > 0
        ? this.observe(instance, args)
        : emit(() =>
            call.adopt(
              run.run(() => lastValue(result)),
              run,
            ),
          ),
    );
  }
}
