import type { RemovalCause } from '../options/cache-options.js';
import { COUNTER_NAMES, Counters } from './stats.js';
import { Usage } from './usage.js';

/** An app may put more than values into its statements, and so have no end of them. */
const MAX_USAGES = 500;
const OVERFLOW = '(other statements)';

/** The usage of one table, by method or by statement. Each event is counted in just one of them. */
export class Usages {
  /** Counts what is done through the type's `LruCache`, and what becomes of the values that were set. */
  readonly own: Usage;
  private readonly byName = new Map<string, Usage>();

  /** @param type - `''` for the answers of cached queries. */
  constructor(private readonly type: string) {
    this.own = this.of(type);
  }

  of(wanted: string): Usage {
    const { byName } = this;
    const name = byName.size <= MAX_USAGES || byName.has(wanted) ? wanted : OVERFLOW;
    let usage = byName.get(name);
    if (usage === undefined) byName.set(name, (usage = new Usage(name, this.type === '')));
    return usage;
  }

  all(): Usage[] {
    return [...this.byName.values()];
  }

  total(): Counters {
    const total = new Counters();
    for (const usage of this.byName.values())
      for (const name of COUNTER_NAMES) total[name] += usage[name];
    return total;
  }

  invalidations(): Map<RemovalCause, number> {
    const total = new Map<RemovalCause, number>();
    for (const { invalidations } of this.byName.values())
      for (const [cause, count] of invalidations) total.set(cause, (total.get(cause) ?? 0) + count);
    return total;
  }
}
