import type { Calls, OpenTransaction, PlannedWrite, WritePlanner } from '../../adapter-api.js';
import { stateFor, stateForStray } from '../binding/app-binding.js';
import { declaredKind } from '../binding/method-kind.js';
import { type DecoratedMethod, type Method, Site } from '../binding/site.js';
import { callInTransaction } from '../transactions/transactional-call.js';

interface Stack {
  readonly method: Method;
  readonly preparers: readonly ((calls: Calls) => WritePlanner)[];
}

/** The write decorators under each wrapper, so that the next one can join them. */
const stacks = new WeakMap<Method, Stack>();

/** Makes the method at `place` a write method. Evictions apply before puts, in any decorator order. */
export function decorateWrite(
  place: DecoratedMethod,
  kind: 'puts' | 'evicts',
  types: readonly string[],
  prepare: (calls: Calls) => WritePlanner,
): void {
  const { method, preparers: below } = stacks.get(place.method) ?? {
    method: place.method,
    preparers: [],
  };
  const preparers = kind === 'puts' ? [...below, prepare] : [prepare, ...below];
  const site = new Site(
    place,
    (calls) => ({ calls, planners: preparers.map((each) => each(calls)) }),
    {
      writes: { puts: [], evicts: [], [kind]: types },
    },
  );
  const source = `${kind === 'puts' ? '@CachePut' : '@CacheEvict'} on ${place.where}`;
  const methodKind = declaredKind({ ...place, method });
  const wrapper = function (this: unknown, ...args: unknown[]): unknown {
    const own = stateFor(site, this);
    const state = own ?? stateForStray(site, this);
    const call = (): unknown => method.apply(this, args);
    if (state === undefined) return call();
    let intents: PlannedWrite[] | undefined;
    const begin = (): OpenTransaction =>
      state.calls.beginWrite(
        (intents ??= state.planners.map((planner) => planner(this, args))),
        source,
        own !== undefined,
      );
    return callInTransaction(methodKind, begin, call, true);
  };
  stacks.set(wrapper, { method, preparers });
  place.replaceWith(wrapper);
}
