/* A process may hold several copies of `pg`, since some libraries pin their own. */
import Module, { createRequire } from 'node:module';
import { hasMethods } from '../../../adapter-api.js';
import type { Patches } from '../patches.js';
import type { Pg } from './internals.js';

/** Matches any package folder, since `pg` can be installed under an alias. */
const CANDIDATE = /[\\/]lib[\\/](index|native[\\/]client)\.js$/;

interface LoadedModule {
  readonly filename?: string | null;
  readonly exports?: unknown;
}

/** Whether a class is a `Client`, of `pg` itself or of its native bindings. */
export function isClientClass(value: unknown): value is { readonly prototype: object } {
  return typeof value === 'function' && hasMethods(value.prototype, 'query', '_pulseQueryQueue');
}

/** The `pg` module, given its exports or its ESM namespace. Otherwise undefined. */
export function asPg(value: unknown): Pg | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  if (!['Client', 'Connection', 'Pool'].every((name) => Object.hasOwn(value, name))) {
    const inner: unknown = Object.getOwnPropertyDescriptor(value, 'default')?.value;
    return inner === value ? undefined : asPg(inner);
  }
  return isClientClass((value as Pg).Client) ? (value as Pg) : undefined;
}

/** The exports of the loaded modules that may be a copy of `pg`, or its native client. */
export function loadedCandidates(): unknown[] {
  const { cache } = createRequire(process.execPath);
  return Object.keys(cache)
    .filter((filename) => CANDIDATE.test(filename))
    .map((filename) => cache[filename]?.exports as unknown);
}

export function loadedCopies(): Pg[] {
  return loadedCandidates().flatMap((exports) => asPg(exports) ?? []);
}

/** Reports each candidate as it loads. `pg` is CommonJS inside, so this covers `import` too. */
export function onCandidate(patches: Patches, found: (exports: unknown) => void): void {
  if (!hasMethods(Module.prototype, 'load')) return;
  patches.wrap<LoadedModule>(Module.prototype, 'load', (module, load, args) => {
    const result = load.apply(module, args);
    if (CANDIDATE.test(module.filename ?? '')) found(module.exports);
    return result;
  });
}
