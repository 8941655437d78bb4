import type { Access } from '../cache/access.js';
import { requirePrimaryKey } from '../directory/requirements.js';
import { CacheKeyError } from '../errors.js';
import type { Variant } from '../keys/variants.js';
import { isObject } from '../values/classes.js';
import { oneUseKind } from '../values/one-use.js';
import { CachedMethod, type Call, type ReadOptions } from './cached-method.js';

/** A method with `@CachedMany`. */
export class ManyKeysMethod extends CachedMethod {
  constructor(access: Access, where: string, options: ReadOptions) {
    super(access, where, options);
    requirePrimaryKey(access.type, this.rules, where, '@CachedMany');
  }

  protected prepare(instance: object, args: unknown[], variant: Variant): Call {
    const { access, source } = this;
    // An optional second argument would change the values without changing their keys.
    if (args.slice(1).some((other) => other !== undefined)) {
      throw new CacheKeyError(
        `${source.where}: the keys must be the only argument. Name a tenant in \`vary\`, or let other calls pass with \`when\`.`,
      );
    }
    // An iterator would be used up before the method could be given it.
    const kind = isObject(args[0]) ? oneUseKind(args[0]) : undefined;
    const keys = kind === undefined ? args[0] : (args[0] = [...(args[0] as Iterable<unknown>)]);
    const load = access.bulk(
      source,
      keys,
      this.rulesFor(instance, args, variant),
      this.unless?.bind(instance),
    );
    return {
      read: (fetch, isAsync) =>
        load[isAsync ? 'read' : 'readSync']((missing) => fetch(instance, [missing])),
      beginRun: () => access.beginRun(),
      adopt: (result, run) => load.adopt(result, run),
    };
  }
}
