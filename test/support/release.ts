import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe } from '@jest/globals';
import { build } from 'esbuild';
import { afterTest, probes, summarize } from './harness.js';
import { skipOrFail } from './servers.js';

/** The last release. Its messages and stored values must go on working beside today's. */
export const RELEASE = '0422dcb';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const BUILT = join(ROOT, '.tmp', `release-${RELEASE}`);

/** `describe`, unless the release is not in this clone's history. Then as `describeWith`. */
export function describeWithRelease() {
  const isThere =
    existsSync(BUILT) ||
    spawnSync('git', ['cat-file', '-e', `${RELEASE}^{commit}`], { cwd: ROOT }).status === 0;
  return isThere
    ? describe
    : skipOrFail(`these tests need commit ${RELEASE}, which \`git fetch --unshallow\` brings`);
}

let loading;

/** What the release exports from `/core` and `/redis`, in one object. */
export function loadRelease() {
  return (loading ??= buildOnce().then(async () => ({
    ...(await import(join(BUILT, 'core.js'))),
    ...(await import(join(BUILT, 'redis.js'))),
  })));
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

async function buildOnce() {
  if (existsSync(BUILT)) return;
  mkdirSync(join(ROOT, '.tmp'), { recursive: true });
  const folder = mkdtempSync(`${BUILT}-`);
  try {
    execFileSync(
      'git',
      ['archive', '-o', join(folder, 'src.tar'), RELEASE, 'src', 'tsconfig.json'],
      {
        cwd: ROOT,
      },
    );
    execFileSync('tar', ['-xf', 'src.tar'], { cwd: folder });
    await build({
      entryPoints: ['core', 'redis'].map((name) => join(folder, 'src', `${name}.ts`)),
      outdir: join(folder, 'out'),
      bundle: true,
      splitting: true,
      format: 'esm',
      platform: 'node',
      external: ['ioredis'],
    });
    // Several workers may build at once. A rename shows the others all of it or nothing.
    renameSync(join(folder, 'out'), BUILT);
  } catch (error) {
    if (!existsSync(BUILT)) throw error;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
