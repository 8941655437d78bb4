import type { CacheType } from '../caches/cache-type.js';
import type { CallerVariant, EntryRules } from '../caches/create-entry.js';
import { type CallKey, callKeyOf, isSameCall, namesOfFirstArgument } from '../keys/call-key.js';
import type { Key } from '../keys/key-text.js';
import { UnusableKeyError } from '../keys/unusable-key.js';
import type { Variant } from '../keys/variants.js';
import { PinnedArguments } from '../loading/pinned-arguments.js';
import type { Reader } from '../loading/reader.js';
import type { LoadGroup, ReadRequest } from '../loading/request.js';
import type { SharedRun } from '../loading/shared-run.js';
import type { Untyped } from '../options/declared-types.js';
import { REASONS } from '../reasons/reasons.js';
import type { KeyPart } from '../report/key-variety.js';
import { unlessThrown } from '../support/async.js';
import { NONE } from '../support/none.js';
import { isHttpResponse } from '../values/libraries.js';
import { isObject } from '../values/reflection.js';
import {
  type CachedCall,
  CachedMethod,
  type Invoke,
  type MethodNames,
  type ReadOptions,
} from './cached-method.js';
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
  readonly key: CachedOptions['key'];

  constructor(reader: Reader, type: CacheType, names: MethodNames, options: CachedOptions) {
    super(reader, type, names, options);
    this.key = options.key;
    this.takesBareKey = (options.key ?? options.when ?? options.vary) === undefined;
  }

  prepare(instance: object, args: unknown[], caller: CallerVariant): OneKeyCall {
    if (this.key !== undefined) {
      // Without `key`, a response is among the arguments that cannot be one.
      if (args.some(isHttpResponse))
        throw new UnusableKeyError(this.group.where, REASONS.hasResponse);
      return new OneKeyCall(this, instance, args, caller, this.key.apply(instance, args));
    }
    let length = args.length;
    while (length > 0 && args[length - 1] === undefined) length--;
    return length === 1
      ? new OneKeyCall(this, instance, args, caller, args[0])
      : new OneKeyCall(this, instance, args, caller, args, length);
  }

  /** @param length - If `rawKey` is the argument list, how many of its items form the key. */
  callKeyOf(rawKey: unknown, variant: Variant, length: number | undefined): CallKey {
    return length === undefined
      ? callKeyOf(this.group, rawKey, variant, this.key ? 'value' : 'argument')
      : callKeyOf(this.group, (rawKey as unknown[]).slice(0, length), variant, 'arguments');
  }
}

/** One call. It doubles as its own `ReadRequest`, so that a hit allocates nothing else. */
class OneKeyCall implements CachedCall, ReadRequest {
  isAsync = false;
  pinned: PinnedArguments | undefined = undefined;
  private readonly callKey: CallKey;
  private firstNames: readonly string[] | undefined = undefined;
  private invoke: Invoke | undefined = undefined;
  private boundRules: EntryRules | undefined = undefined;

  /** @param length - As for `callKeyOf`. */
  constructor(
    private readonly method: OneKeyMethod,
    private readonly instance: object,
    private args: unknown[],
    private readonly caller: CallerVariant,
    private readonly rawKey: unknown,
    length?: number,
  ) {
    this.callKey = method.callKeyOf(rawKey, caller.variant, length);
    // An object may have changed by the time that its names are asked for.
    if (!length) this.firstNames = NONE;
    else if (isObject(args[0])) this.firstNames = namesOfFirstArgument(method.group, args[0]);
  }

  get group(): LoadGroup {
    return this.method.group;
  }

  get key(): Key {
    return this.callKey.key;
  }

  get variant(): Variant {
    return this.callKey.variant;
  }

  get argumentShape(): string {
    return this.callKey.argumentShape;
  }

  get names(): readonly string[] {
    return (this.firstNames ??= namesOfFirstArgument(this.group, this.args[0]));
  }

  get rules(): EntryRules {
    return (this.boundRules ??= this.method.rulesFor(this.instance, this.args, this.caller));
  }

  read(invoke: Invoke, isAsync: boolean): unknown {
    this.invoke = invoke;
    this.isAsync = isAsync;
    return this.method.reader.read(this);
  }

  adopt(outcome: unknown, run: SharedRun): unknown {
    const result = run.endWith(outcome, 1);
    const giveResult = (): unknown => result;
    this.invoke = giveResult;
    return this.method.reader.adopt(this, run);
  }

  pin(): void {
    const { method, instance } = this;
    // `key` and `vary` may also read something other than the arguments.
    if (method.takesBareKey && !method.varies && !this.args.some(isObject)) return;
    const haveKey = (args: unknown[]): boolean =>
      isSameCall(method.prepare(instance, args, method.callerOf(instance, 'recheck')), this);
    this.pinned ??= new PinnedArguments(this.args, haveKey);
  }

  hasMutableKey(): boolean {
    return this.args.some(isObject);
  }

  presentKey(): CallKey | undefined {
    return unlessThrown(() => this.method.prepare(this.instance, this.args, this.caller));
  }

  fetch(): unknown {
    if (this.pinned !== undefined) [this.args, this.boundRules] = [this.pinned.forRun(), undefined];
    return this.invoke?.(this.instance, this.args);
  }

  unless(value: unknown): unknown {
    return this.method.unless?.call(this.instance, value);
  }

  keyParts(): KeyPart[] {
    const ofArguments = this.args.map((value, i): KeyPart => [`argument ${i + 1}`, value]);
    const ofKey: KeyPart[] = this.method.key ? [['the result of `key`', this.rawKey]] : ofArguments;
    return [...ofKey, ['the result of `vary`', this.variant]];
  }
}
