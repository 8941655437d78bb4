import {
  checkOptions,
  TRANSACTION_OPTIONS,
  type TransactionOptions,
  type Untyped,
} from '../../adapter-api.js';
import { stateFor } from '../binding/app-binding.js';
import { declaredKind } from '../binding/method-kind.js';
import { DecoratedMethod, Site } from '../binding/site.js';
import { callInTransaction } from './transactional-call.js';

/** Runs a method as a cache transaction: a job, a queue consumer. Put it above `@Transactional()`. */
export function CacheTransaction(options: TransactionOptions = {}): MethodDecorator {
  return (target, name, descriptor: TypedPropertyDescriptor<Untyped>) => {
    const place = new DecoratedMethod('CacheTransaction', target, name, descriptor);
    const checked = checkOptions(place.where, options, TRANSACTION_OPTIONS);
    const site = new Site(place, (calls) => () => calls.begin(checked));
    const kind = declaredKind(place);
    place.replaceWith(function (this: unknown, ...args: unknown[]): unknown {
      const begin = stateFor(site, this);
      const call = (): unknown => place.method.apply(this, args);
      return begin === undefined ? call() : callInTransaction(kind, begin, call, false);
    });
  };
}
