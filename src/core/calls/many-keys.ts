import type { Access } from '../cache/access.js';
import { requirePrimaryKey } from '../directory/requirements.js';
import { CacheKeyError } from '../errors.js';
import { keysIn } from '../loading/bulk-load.js';
import { CachedMethod, type Call, type ReadOptions } from './cached-method.js';
import { rulesForCall } from './value-options.js';

/** A method with `@CachedMany`. */
export class ManyKeysMethod extends CachedMethod {
  constructor(access: Access, where: string, options: ReadOptions) {
    super(access, where, options);
    requirePrimaryKey(access.type, this.rules, where, '@CachedMany');
  }

  protected prepare(instance: object, args: unknown[]): Call {
    const { access, source } = this;
    // An optional second argument would change the values without changing their keys.
    if (args.slice(1).some((other) => other !== undefined)) {
      throw new CacheKeyError(
        `${source.where}: the keys must be the only argument. Use \`when\` to let other calls pass.`,
      );
    }
    const rules = rulesForCall(this.rules, instance, args);
    const load = access.bulk(source, keysIn(args[0], source), rules, this.unless?.bind(instance));
    const startedAt = access.position;
    return {
      read: (fetch, isAsync) => load[isAsync ? 'read' : 'readSync']((missing) => fetch([missing])),
      adopt: (result) => load.adopt(result, startedAt),
    };
  }
}
