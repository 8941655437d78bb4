import type { Observable } from 'rxjs';
import type { Untyped } from '../../core/cache-types.js';

/** The parameters of the decorated method, which TypeScript infers from where the decorator stands. */
export type ArgumentsOf<M> = 0 extends 1 & M
  ? Untyped[]
  : [M] extends [(...args: infer A) => unknown]
    ? A
    : Untyped[];

/** A function of the method's arguments. It gets the instance as `this`. */
export type OfArguments<A extends unknown[], R> = (this: Untyped, ...args: A) => R;

/** A function of the method's result. It gets the instance as `this`. */
export type OfValue<V, R> = (this: Untyped, value: V) => R;

/** Asks nothing of a method that gives `R`, now or later, and the impossible of any other. */
export type Returning<M, R> = 0 extends 1 & M
  ? unknown
  : [M] extends [(...args: never) => infer Given]
    ? [Given] extends [R | PromiseLike<R> | Observable<R>]
      ? unknown
      : { 'the method must return what CacheTypes declares': R }
    : unknown;

/** A decorator for a method `M` whose result is `R`. */
export type DecoratorFor<M, R = unknown> = (
  target: object,
  name: string | symbol,
  descriptor: TypedPropertyDescriptor<M> & Returning<M, R>,
) => void;
