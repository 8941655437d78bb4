import type { CacheType } from '../caches/cache-type.js';
import type { CallerVariant } from '../caches/create-entry.js';
import { requirePrimaryKey } from '../caches/requirements.js';
import { hiddenFieldsOf } from '../keys/argument-state.js';
import { UnusableKeyError } from '../keys/unusable-key.js';
import { BulkLoad } from '../loading/bulk-load.js';
import type { Reader } from '../loading/reader.js';
import { LIST } from '../options/checks.js';
import { REASONS } from '../reasons/reasons.js';
import { factsOf } from '../values/classes.js';
import { singleUseKind } from '../values/single-use.js';
import {
  type CachedCall,
  CachedMethod,
  type MethodNames,
  type ReadOptions,
} from './cached-method.js';

/** A method with `@CachedMany`. */
export class ManyKeysMethod extends CachedMethod {
  override readonly isBulk = true;

  constructor(reader: Reader, type: CacheType, names: MethodNames, options: ReadOptions) {
    super(reader, type, names, options);
    requirePrimaryKey(type, this.rules, names.where, '@CachedMany');
  }

  protected prepare(instance: object, args: unknown[], caller: CallerVariant): CachedCall {
    const { reader, group } = this;
    if (!LIST.accepts(args[0])) throw new UnusableKeyError(group.where, REASONS.notAList);
    // An optional second argument would change the values without changing their keys.
    if (args.slice(1).some((other) => other !== undefined))
      throw new UnusableKeyError(group.where, REASONS.notOnlyKeys);

    const list = args[0] as object;
    const kind = singleUseKind(factsOf(list), list);
    if ((kind === undefined && !factsOf(list).isBuiltIn) || hiddenFieldsOf(list).length > 0)
      throw new UnusableKeyError(group.where, REASONS.listHasFields);
    // Copy an iterator into an array, or it would be consumed before the method gets it.
    const keys = kind === undefined ? args[0] : (args[0] = [...(args[0] as Iterable<unknown>)]);
    const rules = this.rulesFor(instance, args, caller);
    const load = new BulkLoad(reader, group, keys, rules, this.unless?.bind(instance));
    return {
      read: (invoke, isAsync) =>
        load[isAsync ? 'read' : 'readSync']((missing) => invoke(instance, [missing])),
      adopt: (result, run) => load.adopt(result, run),
    };
  }
}
