import { oneOf } from './checks.js';

/**
 * In `'shadow'` every call goes to the source, and the cache counts what would have hit and reports what would
 * have been wrong. In `'off'` it does nothing but follow writes.
 */
export type CacheMode = 'on' | 'shadow' | 'off';

/** `enabled: false` is a mode too: `'off'` for good, in which even a value that is set is only announced. */
export type RegistryMode = CacheMode | 'disabled';

export function publicMode(mode: RegistryMode): CacheMode {
  return mode === 'disabled' ? 'off' : mode;
}

export const MODE = oneOf('on', 'shadow', 'off');

export function mostCautious(a: CacheMode, b: CacheMode = 'on'): CacheMode {
  return a === 'on' || b === 'off' ? b : a;
}
