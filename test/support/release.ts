import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe } from '@jest/globals';
import { build } from 'esbuild';
import { afterTest, probes, summarize } from './harness.js';
import { skipOrFail } from './servers.js';

/** What these sent and stored must go on working beside today's. */
const RELEASES = {
  '0.1.0': { commit: '0422dcb', entries: ['core', 'redis'] },
  '0.2.0': { commit: '9ce8aed', entries: ['core', 'redis', 'pg'] },
};

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const REQUIRE = `import { createRequire as toRequire } from 'node:module'; const require = toRequire(import.meta.url);`;
const folderOf = (commit) => join(ROOT, '.tmp', `release-${commit}`);

/** `describe`, unless the release is not in this clone's history. Then as `describeWith`. */
export function describeWithRelease(version = '0.1.0') {
  const { commit } = RELEASES[version];
  const isThere =
    existsSync(folderOf(commit)) ||
    spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: ROOT }).status === 0;
  return isThere
    ? describe
    : skipOrFail(`these tests need commit ${commit}, which \`git fetch --unshallow\` brings`);
}

/** What the release exports from `/core`, `/redis` and `/pg`, in one object. */
export async function loadRelease(version = '0.1.0') {
  const { commit, entries } = RELEASES[version];
  await buildOnce(commit, entries);
  const all = {};
  for (const name of entries)
    Object.assign(all, await import(join(folderOf(commit), `${name}.js`)));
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

async function buildOnce(commit, entries) {
  const built = folderOf(commit);
  if (existsSync(built)) return;
  mkdirSync(join(ROOT, '.tmp'), { recursive: true });
  const folder = mkdtempSync(`${built}-`);
  try {
    execFileSync(
      'git',
      ['archive', '-o', join(folder, 'src.tar'), commit, 'src', 'tsconfig.json'],
      {
        cwd: ROOT,
      },
    );
    execFileSync('tar', ['-xf', 'src.tar'], { cwd: folder });
    await build({
      entryPoints: entries.map((name) => join(folder, 'src', `${name}.ts`)),
      outdir: join(folder, 'out'),
      bundle: true,
      splitting: true,
      format: 'esm',
      platform: 'node',
      external: ['ioredis', 'pg', 'libpg-query'],
      banner: { js: REQUIRE },
    });
    // Several workers may build at once. A rename shows the others all of it or nothing.
    renameSync(join(folder, 'out'), built);
  } catch (error) {
    if (!existsSync(built)) throw error;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
