import type { Access } from '../cache/access.js';
import type { Rules } from '../directory/describe-entry.js';
import type { Variant } from '../keys/variants.js';
import { type Question, questionOf, type Request } from '../loading/request.js';
import type { Untyped } from '../options/declared-types.js';
import { CachedMethod, type Call, type ReadOptions } from './cached-method.js';
import type { OfArguments } from './value-options.js';

export interface CachedOptions<V = Untyped, A extends unknown[] = Untyped[]> extends ReadOptions<
  V,
  A
> {
  /** The key of a call. By default it is the only argument, or else the array of all. */
  key?: OfArguments<A, unknown>;
}

/** A method with `@Cached`. */
export class OneKeyMethod extends CachedMethod {
  private readonly key: CachedOptions['key'];

  constructor(access: Access, where: string, options: CachedOptions) {
    super(access, where, options);
    this.key = options.key;
    this.takesBareKey = (options.key ?? options.when ?? options.by ?? options.vary) === undefined;
  }

  protected prepare(instance: object, args: unknown[], rules: Rules): Call {
    const { access, source } = this;
    const { key, meaning, marks } = this.questionOf(instance, args, rules.variant);
    const unless = this.unless?.bind(instance);
    const request = (fetch: () => unknown, isAsync: boolean): Request => {
      return { source, key, meaning, marks, fetch, rules, isAsync, unless };
    };
    return {
      read: (fetch, isAsync) => access.read(request(() => fetch(args), isAsync)),
      beginRun: () => access.beginRun(),
      adopt: (outcome, run) => {
        const result = run.endWith(outcome, 1);
        return access.adopt(
          request(() => result, false),
          run,
        );
      },
    };
  }

  private questionOf(instance: object, args: unknown[], variant: Variant): Question {
    const { source } = this;
    if (this.key !== undefined) return questionOf(source, this.key.apply(instance, args), variant);
    let count = args.length;
    while (count > 0 && args[count - 1] === undefined) count--;
    return questionOf(source, count === 1 ? args[0] : args.slice(0, count), variant, count !== 1);
  }
}
