import type { Engine } from '../../core/cache/engine.js';
import { CacheKeyError } from '../../core/errors.js';
import type { Key } from '../../core/keys/key-space.js';
import { scalarText } from '../../core/keys/key-text.js';
import type { WritePlan } from '../../core/transactions/scope.js';
import type { OpenTransaction } from '../../core/transactions/transactions.js';
import type { CacheType } from '../../core/types/cache-type.js';
import { primaryKeyOf, type Rules } from '../../core/types/describe-entry.js';
import type { Write } from '../../core/writes/write.js';
import { stateFor } from '../binding/app-binding.js';
import { declaredKind } from '../binding/method-kind.js';
import { type Method, type Place, Site } from '../binding/site.js';
import { callInTransaction } from '../transactions/transactional-call.js';

/** What one decorator will write, worked out from the arguments before the call. */
export interface Intent {
  readonly type: CacheType;
  readonly succeeded: (result: unknown) => Write[];
  /** What the arguments say that the call may have changed. */
  readonly suspected: readonly Write[];
}

export type Planner = (instance: unknown, args: unknown[]) => Intent;

interface Stack {
  readonly method: Method;
  readonly preparers: readonly ((engine: Engine) => Planner)[];
}

/** The write decorators under each wrapper, so that the next one can join them. */
const stacks = new WeakMap<Method, Stack>();

/** Makes the method at `place` a write method. Evictions apply before puts, in any decorator order. */
export function decorateWrite(
  place: Place,
  kind: 'put' | 'evict',
  prepare: (engine: Engine) => Planner,
): void {
  const { method, preparers: below } = stacks.get(place.method) ?? {
    method: place.method,
    preparers: [],
  };
  const preparers = kind === 'put' ? [...below, prepare] : [prepare, ...below];
  const site = new Site(place, (engine) => ({
    engine,
    planners: preparers.map((each) => each(engine)),
  }));
  const methodKind = declaredKind({ ...place, method });
  const wrapper = function (this: unknown, ...args: unknown[]): unknown {
    const state = stateFor(site, this);
    const call = (): unknown => method.apply(this, args);
    if (state === undefined) return call();
    const { engine, planners } = state;
    let plan: WritePlan | undefined;
    const begin = (): OpenTransaction =>
      engine.transactions.begin(
        (plan ??= planOf(
          engine,
          planners.map((planner) => planner(this, args)),
        )),
      );
    return callInTransaction(methodKind, begin, call, true);
  };
  stacks.set(wrapper, { method, preparers });
  place.replaceWith(wrapper);
}

function planOf(engine: Engine, intents: readonly Intent[]): WritePlan {
  const hasTags = intents.some(({ suspected }) => suspected.some(({ kind }) => kind === 'tag'));
  return {
    types: [...intents.map(({ type }) => type), ...(hasTags ? engine.types.tagged() : [])],
    succeeded: (result) => intents.flatMap((intent) => intent.succeeded(result)),
    failed: () =>
      intents.flatMap(({ type, suspected }) => [
        ...suspected,
        { kind: 'touch', type, cause: 'rollback' },
      ]),
  };
}

/** Whether an argument is a key by itself, as opposed to an entity or a DTO. */
export function isScalar(argument: unknown): boolean {
  return (
    typeof argument === 'boolean' ||
    ArrayBuffer.isView(argument) ||
    scalarText(argument) !== undefined
  );
}

/** The key that a first argument gives: itself, or an entity's primary key. */
export function keyInArgument(
  type: CacheType,
  argument: unknown,
  rules: Rules,
  where: string,
): Key {
  if (isScalar(argument)) return type.keys.of(argument, where);
  let cause: unknown;
  try {
    const key =
      typeof argument === 'object' ? primaryKeyOf(type, argument, rules, where) : undefined;
    if (key !== undefined) return key;
  } catch (error) {
    cause = error;
  }
  throw new CacheKeyError(
    `${where}: the first argument is neither a key nor an entity with a primary key. Say which key is meant with \`key\`.`,
    { cause },
  );
}
