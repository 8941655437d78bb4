import type { CacheType } from '../caches/cache-type.js';
import { type CallerVariant, NO_VARIANT } from '../caches/create-entry.js';
import { askVary } from '../dependencies/context-reads.js';
import { UNCACHEABLE, type VariantCondition } from '../dependencies/dependencies.js';
import type { Engine } from '../engine.js';
import { keyText } from '../keys/key-text.js';
import { labelVariant } from '../keys/variants.js';
import { REASONS } from '../reasons/reasons.js';
import { NONE } from '../support/none.js';

const UNKNOWN_VARIANT: CallerVariant = { variant: null, conditions: NONE };

const NO_CALLER = { ...UNCACHEABLE, contextReads: [{ field: '', reason: REASONS.noVariant }] };

/** A decorated method's own `vary`, as it is asked for one call. */
export interface MethodVary {
  readonly vary: (() => unknown) | undefined;
  readonly instance: object;
  readonly where: string;
  /** A skipped call is not worth a warning if `vary` throws. A recheck of a call's key tells nobody anything. */
  readonly askedFor: 'call' | 'skipped call' | 'recheck';
}

/**
 * Asks the type's `vary`, and the method's, which adds to it: replacing a tenant by a locale would mix
 * tenants. Every call does this first, so the run around it learns the variant however the call ends.
 */
export function callerVariant(engine: Engine, type: CacheType, method?: MethodVary): CallerVariant {
  const { vary } = type.settings;
  if (vary === undefined && method?.vary === undefined) return NO_VARIANT;
  const conditions: VariantCondition[] = [];
  const ask = (fn: (() => unknown) | undefined, where: string, on?: object): boolean => {
    if (fn === undefined) return true;
    try {
      const variant = askVary(fn, on, where);
      if (variant === null) return false;
      const isRequestScoped = on !== undefined && !engine.tracker.singletons.has(on);
      const instance = isRequestScoped ? undefined : on;
      conditions.push({ vary: fn, instance, isRequestScoped, variant });
      return true;
    } catch {
      if ((method?.askedFor ?? 'call') === 'call') engine.reporter.warn(REASONS.varyThrew(where));
      return false;
    }
  };
  const isKnown =
    ask(vary, type.label) && (!method || ask(method.vary, method.where, method.instance));
  const outer = method?.askedFor === 'recheck' ? undefined : engine.tracker.current();
  // Where `vary` gives nothing, the result may be private to the caller.
  outer?.add(isKnown ? { variants: conditions } : NO_CALLER);
  return isKnown ? { variant: variantText(type, conditions), conditions } : UNKNOWN_VARIANT;
}

/** User 1 is not tenant 1, so what a method's `vary` gives has a label, whichever other methods this process has. */
function variantText(type: CacheType, conditions: readonly VariantCondition[]): string {
  const [first, second] = conditions as [VariantCondition, VariantCondition?];
  const { vary, variant } = second ?? first;
  if (vary === type.settings.vary && variant === first.variant) return variant;
  const text = second === undefined ? variant : keyText([first.variant, variant], type.label);
  return labelVariant(text, type.methodVaries.get(vary) ?? '');
}
