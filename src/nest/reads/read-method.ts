import { defer, isObservable, type Observable } from 'rxjs';
import { type CachedMethod, type Calls, isReason, type Reason } from '../../adapter-api.js';
import { stateFor } from '../binding/app-binding.js';
import { declaredKind, kindOf, type MethodKind } from '../binding/method-kind.js';
import { type DecoratedMethod, type Method, Site, type Traits } from '../binding/site.js';
import { NEST_REASONS } from '../reasons.js';
import { emit, lastValue } from './last-value.js';

/** Makes the method at `place` go through the cached method that each application prepares for it. */
export function decorateRead(
  place: DecoratedMethod,
  reads: Traits['reads'],
  prepare: (calls: Calls, ownType: string) => CachedMethod,
): void {
  const { method } = place;
  const site = new Site(
    place,
    (calls, ownType) => new ReadMethod(prepare(calls, ownType), place, calls),
    {
      reads,
    },
  );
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
  /** It has given both an Observable and something else, so nobody knows in which form a caller expects a hit. */
  private isMixed = false;
  /** Above 0 while a caller can still be handed the method's own result, in place of a promise. */
  private callsWithoutAnswer = 0;

  constructor(
    readonly cached: CachedMethod,
    place: DecoratedMethod,
    private readonly calls: Calls,
  ) {
    this.kind = declaredKind(place);
    this.method = place.method;
  }

  quickHit(instance: object, argument: unknown): Promise<unknown> | undefined {
    return this.kind === 'promise' ? this.cached.quickHit(instance, argument) : undefined;
  }

  call(instance: object, ...args: unknown[]): unknown {
    if (this.isMixed) return this.runUncached(NEST_REASONS.mixedKinds, instance, args);
    if (this.kind === 'promise') return this.promise(instance, args);
    if (this.kind === 'observable') return defer(() => this.observe(instance, args));
    return this.kind === 'sync' ? this.answer(instance, args) : this.callFirst(instance, args);
  }

  private promise(instance: object, args: unknown[]): unknown {
    this.callsWithoutAnswer++;
    try {
      const answer = this.answer(instance, args);
      return isObservable(answer) ? answer : Promise.resolve(answer);
    } catch (error) {
      return Promise.reject(error);
    } finally {
      this.callsWithoutAnswer--;
    }
  }

  private answer(instance: object, args: unknown[]): unknown {
    const call = this.cached.call(instance, args);
    if (isReason(call)) return this.runUncached(call, instance, args);
    return call.read(this.fetch, this.kind !== 'sync');
  }

  private runUncached(reason: Reason, instance: object, args: unknown[]): unknown {
    return this.cached.runUncached(reason, () => this.invoke(instance, args));
  }

  /** Runs the method, and learns from the form of its result. */
  private invoke(instance: object, args: unknown[]): unknown {
    const result: unknown = this.method.apply(instance, args);
    const [known, kind] = [this.kind, kindOf(result)];
    if (known === kind || this.isMixed) return result;
    // A method that may answer either way must not hand a hit to a caller who expects a promise.
    if (known === undefined || (known === 'sync' && kind === 'promise')) this.kind = kind;
    else if (known === 'observable' || kind === 'observable') this.noteMixed();
    return result;
  }

  private noteMixed(): void {
    this.isMixed = true;
    this.cached.group.switchOff(NEST_REASONS.mixedKinds);
    this.calls.warn(NEST_REASONS.mixedKinds, `${this.cached.group.where} runs uncached`);
  }

  private readonly fetch = (instance: object, args: unknown[]): unknown => {
    const result = this.invoke(instance, args);
    const mayBeHandedOn = this.kind === 'sync' || this.callsWithoutAnswer > 0;
    return isObservable(result) && (!mayBeHandedOn || this.cached.isBulk)
      ? lastValue(result)
      : result;
  };

  private observe(instance: object, args: unknown[]): Observable<unknown> {
    const call = this.cached.call(instance, args);
    if (isReason(call)) {
      const result = this.runUncached(call, instance, args);
      return isObservable(result) ? result : emit(() => result);
    }
    return emit(() =>
      call.read((_instance, asked) => lastValue(this.invoke(instance, asked)), true),
    );
  }

  /** Until the method has run once, nobody knows in which form to hand out a hit. */
  private callFirst(instance: object, args: unknown[]): unknown {
    const call = this.cached.call(instance, args);
    const invoke = (): unknown => this.invoke(instance, args);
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
