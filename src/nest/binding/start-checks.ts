import { CacheConfigError } from '../../core/api.js';
import type { Calls } from '../../core/calls/calls.js';
import type { Provider } from './providers.js';
import type { Site } from './site.js';

/** Two providers that share a cached method would each serve the other's values. */
export function rejectSharedMethods(providers: readonly Provider[]): void {
  const users = new Map<Site<unknown>, Provider>();
  for (const provider of providers) {
    for (const site of provider.sites) {
      const { reads } = site.traits;
      if (reads === undefined || reads.hasKey || isOverridden(site, provider)) continue;
      const other = users.get(site) ?? provider;
      users.set(site, other);
      if (isSameProvider(provider, other)) continue;
      throw new CacheConfigError(
        `${site.place.where}: ${other.name} and ${provider.name} share this cached method of the type ` +
          `'${reads.type}', and would get each other's values. Decorate a method in each class with a type ` +
          'of its own, or give @Cached a `key` that tells them apart by `this`.',
      );
    }
  }
}

/** Two methods keyed by their bare arguments share one key space: `findById(1)`, `findByTeam(1)`. */
export function warnOfCollidingMethods(
  calls: Calls,
  sites: Iterable<Site<unknown>>,
  findsByAnyKey: (site: Site<unknown>) => boolean,
): void {
  const byType = new Map<string, Site<unknown>[]>();
  for (const site of sites) {
    const { reads } = site.traits;
    if (reads === undefined || reads.hasKey || reads.hasBy || reads.isBulk) continue;
    byType.set(reads.type, [...(byType.get(reads.type) ?? []), site]);
  }
  for (const [type, sharing] of byType) {
    if (sharing.length < 2 || sharing.every(findsByAnyKey)) continue;
    calls.warn(
      `${sharing.map(({ place }) => place.where).join(' and ')} cache the type '${type}' under their bare ` +
        'arguments, so equal arguments give the same entry. If that is meant, give them a `key`; ' +
        'if not, use `by` or separate types.',
    );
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
