import type { Access } from '../cache/access.js';
import type { Entry } from '../entries/entry.js';
import { rowOf, type TokenRow } from '../keys/token-row.js';
import type { Variant } from '../keys/variants.js';
import { type Question, questionOf, type Request } from '../loading/request.js';
import type { SharedRun } from '../loading/shared-run.js';
import type { Untyped } from '../options/declared-types.js';
import { CachedMethod, type Call, type Fetch, type ReadOptions } from './cached-method.js';
import { QuestionMemo } from './question-memo.js';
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
  readonly memo = new QuestionMemo();
  private readonly key: CachedOptions['key'];

  constructor(access: Access, where: string, options: CachedOptions) {
    super(access, where, options);
    this.key = options.key;
    this.takesBareKey = (options.key ?? options.when ?? options.vary) === undefined;
  }

  protected prepare(instance: object, args: unknown[], variant: Variant): Call {
    if (this.key !== undefined)
      return new OneCall(this, instance, args, variant, this.key.apply(instance, args), undefined);
    let length = args.length;
    while (length > 0 && args[length - 1] === undefined) length--;
    return new OneCall(
      this,
      instance,
      args,
      variant,
      length === 1 ? args[0] : args,
      length === 1 ? undefined : length,
    );
  }
}

class OneCall implements Call {
  private readonly question: Question;
  /** The arguments' row, if the memo does not have it yet. */
  private readonly newRow: TokenRow | undefined;

  /** @param length - How many of `given` count, if it is the list of the arguments. */
  constructor(
    private readonly method: OneKeyMethod,
    private readonly instance: object,
    private readonly args: unknown[],
    private readonly variant: Variant,
    given: unknown,
    length: number | undefined,
  ) {
    const needsText = typeof given === 'object' || variant !== undefined;
    const row = needsText ? rowOf(variant, given, length) : undefined;
    const known = row && method.memo.find(row);
    const isList = length !== undefined;
    this.newRow = known === undefined ? row : undefined;
    this.question =
      known ?? questionOf(method.source, isList ? args.slice(0, length) : given, variant, isList);
  }

  read(fetch: Fetch, isAsync: boolean): unknown {
    const { access, source } = this.method;
    const entry = access.plainHit(source.by, this.question);
    if (entry === undefined) return this.load(fetch, isAsync);
    // Only a hit is remembered, so that calls which never come again leave nothing.
    if (this.newRow !== undefined) this.remember(this.newRow, entry);
    return source.type.table.valueOf(entry);
  }

  beginRun(): SharedRun {
    return this.method.access.beginRun();
  }

  adopt(outcome: unknown, run: SharedRun): unknown {
    const result = run.endWith(outcome, 1);
    return this.method.access.adopt(
      this.request(() => result, false),
      run,
    );
  }

  private load(fetch: Fetch, isAsync: boolean): unknown {
    return this.method.access.readOn(this.request(() => fetch(this.instance, this.args), isAsync));
  }

  /** With the entry's own strings, which take no room and compare at a glance. */
  private remember(row: TokenRow, { details: { origin } }: Entry): void {
    const { memo, source } = this.method;
    const { key, meaning } = origin?.key === this.question.key ? origin : this.question;
    memo.remember(
      row.slice(),
      { key, meaning, marks: this.question.marks },
      source.type.table.shelf.size,
    );
  }

  private request(fetch: () => unknown, isAsync: boolean): Request {
    const { method, instance } = this;
    const { key, meaning, marks } = this.question;
    const rules = method.rulesFor(instance, this.args, this.variant);
    return {
      source: method.source,
      key,
      meaning,
      marks,
      fetch,
      rules,
      isAsync,
      unless: method.unless?.bind(instance),
    };
  }
}
