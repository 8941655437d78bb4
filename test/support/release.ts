import { join } from 'node:path';
import { describe } from '@jest/globals';
import { buildRelease, hasRelease, RELEASES } from '../../scripts/releases.js';
import { afterTest, probes, summarize } from './harness.js';
import { skipOrFail } from './servers.js';

const ENTRIES = { '0.1.0': ['core', 'redis'], '0.2.0': ['core', 'redis', 'pg'] };

/** `describe`, unless the release is not in this clone's history. Then as `describeWith`. */
export function describeWithRelease(version = '0.1.0') {
  if (hasRelease(version)) return describe;
  return skipOrFail(
    `these tests need commit ${RELEASES[version]}, which \`git fetch --unshallow\` brings`,
  );
}

/** What the release exports from `/core`, `/redis` and `/pg`, in one object. */
export async function loadRelease(version = '0.1.0') {
  const folder = buildRelease(version);
  const all = {};
  for (const name of ENTRIES[version]) Object.assign(all, await import(join(folder, `${name}.js`)));
  return all as Record<string, never>;
}

/** As `instance`, for a registry of the release. */
export async function releasedInstance(userOptions = {}, { caches = {}, ...more } = {}) {
  const { CacheRegistry } = await loadRelease();
  const { options, ...probed } = probes();
  const registry = new CacheRegistry({
    ...options,
    now: undefined,
    caches: { User: userOptions, ...caches },
    ...more,
  });
  afterTest(() => registry.close());
  const events = [];
  registry.registerCacheChangedHandler((event) => events.push(summarize(event)));
  await registry.start();
  return { ...probed, registry, cache: registry.getCache('User'), events };
}
