import type { Observable } from 'rxjs';
import type { Untyped } from '../../adapter-api.js';

/** The parameters of the decorated method, which TypeScript infers from where the decorator stands. */
export type ArgumentsOf<M> = 0 extends 1 & M
  ? Untyped[]
  : [M] extends [(...args: infer A) => unknown]
    ? A
    : Untyped[];

/** A method that gives `R`, now or later. */
export interface Returning<R> {
  value?: (...args: never) => R | PromiseLike<R> | Observable<R>;
}

/** A decorator for a method `M` whose result is `R`. */
export interface DecoratorFor<M, R = unknown> {
  /** Never called. With a second signature, TypeScript also accepts it as any `MethodDecorator`. */
  (target: never, name: never, descriptor: never): void;
  (
    target: object,
    name: string | symbol,
    descriptor: TypedPropertyDescriptor<M> & Returning<R>,
  ): void;
}
