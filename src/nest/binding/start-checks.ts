import {
  CacheConfigError,
  type CachedMethod,
  type Calls,
  textOfReason,
} from '../../adapter-api.js';
import { NEST_REASONS } from '../reasons.js';
import type { Provider } from './providers.js';
import type { Site, Traits } from './site.js';

/** A cached method, as one provider has it. */
export interface ProvidedMethod {
  readonly provider: Provider;
  readonly site: Site<unknown>;
  readonly method: CachedMethod;
}

type ReadTraits = NonNullable<Traits['reads']>;

/** Stops the start, or switches methods off, where callers would get each other's values. */
export function checkCachedMethods(calls: Calls, all: readonly ProvidedMethod[]): void {
  rejectSharedMethods(all.filter(({ site, provider }) => !isOverridden(site, provider)));
  guardAgainstSharing(calls, all);
}

/** The checks that a lazily loaded module gets too. */
export function guardAgainstSharing(calls: Calls, reads: readonly ProvidedMethod[]): void {
  for (const read of reads)
    if (!isOverridden(read.site, read.provider)) checkRequestScope(calls, read);
  checkCollisions(calls, reads);
}

function rejectSharedMethods(reads: readonly ProvidedMethod[]): void {
  const users = new Map<CachedMethod, Provider>();
  for (const { site, provider, method } of reads) {
    const { hasKey, type } = site.traits.reads as ReadTraits;
    const other = users.get(method) ?? provider;
    users.set(method, other);
    if (hasKey || isSameProvider(provider, other)) continue;
    throw new CacheConfigError(
      `${site.place.where}: ${other.name} and ${provider.name} share this cached method` +
        `${type === undefined ? '' : ` of the type '${type}'`}, and would get each other's values. Decorate a method in each class with a type ` +
        'of its own, or give @Cached a `key` that tells them apart by `this`.',
    );
  }
}

/** An instance for each request is there to hold something of the request, which no argument tells. */
function checkRequestScope(calls: Calls, { site, provider, method }: ProvidedMethod): void {
  const { hasKey, type } = site.traits.reads as ReadTraits;
  if (!provider.isPerRequest || hasKey || method.varies) return;
  const { where } = site.place;
  const reason = NEST_REASONS.requestScoped(provider.name);
  if (type === undefined) throw new CacheConfigError(`${where}: ${textOfReason(reason)}`);
  method.group.switchOff(reason);
  calls.warn(reason, `${where} runs uncached`);
}

/** Two methods keyed by their bare arguments share one key space: `findById(1)`, `findByTeam(1)`. */
function checkCollisions(calls: Calls, reads: readonly ProvidedMethod[]): void {
  const byType = new Map<string, Map<CachedMethod, string>>();
  for (const { site, method } of reads) {
    const { type, hasKey, hasBy, isBulk } = site.traits.reads as ReadTraits;
    if (type === undefined || hasKey || hasBy || isBulk) continue;
    byType.set(
      type,
      (byType.get(type) ?? new Map<CachedMethod, string>()).set(method, site.place.where),
    );
  }
  for (const [type, sharing] of byType) {
    if (sharing.size < 2 || [...sharing.keys()].every((method) => method.findsByAnyKey)) continue;
    const reason = NEST_REASONS.collidingMethods(type);
    for (const { group } of sharing.keys()) group.switchOff(reason);
    calls.warn(reason, `${[...sharing.values()].join(' and ')} run uncached`);
  }
}

function isOverridden({ place }: Site<unknown>, { prototype }: Provider): boolean {
  return Reflect.get(prototype, place.name) !== Reflect.get(place.prototype, place.name);
}

/** One class listed in two modules is one provider for this purpose, and so is an instance with two tokens. */
function isSameProvider(a: Provider, b: Provider): boolean {
  return (
    (a.token === b.token && a.prototype === b.prototype) ||
    (a.instance !== undefined && a.instance === b.instance)
  );
}
