// Which build of this package a process measures: today's, or the last release as one more contestant.
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { buildRelease, hasRelease, VERSION } from './last-release.js';

export const OURS = 'nestjs-lru-cache';

export const RELEASED = `${OURS} ${VERSION}`;
/** A shallow clone does not have the release. */
export const OUR_BUILDS = hasRelease() ? [OURS, RELEASED] : [OURS];

const FOLDER = process.env.BENCH_BUILD ?? fileURLToPath(new URL('../dist/esm', import.meta.url));

/** This folder has its own package.json, so it cannot use the package's name. */
export const library = (entry = 'index') => import(pathToFileURL(join(FOLDER, `${entry}.js`)));

/** The environment for a contestant's process. */
export const environmentFor = (name) =>
  name === RELEASED ? { ...process.env, BENCH_BUILD: buildRelease() } : process.env;
