/* Version 3 has one copy of its classes for `require`, and another for `import`. An app may use both, and its libraries further ones. */
import { createRequire } from 'node:module';
import { requirePostgresJs } from '../../peers.cjs';
import { unlessThrown } from '../../../adapter-api.js';
import { appRequires } from '../other-drivers.js';
import { asPostgresJs, type PostgresJs } from './internals.js';

const FOR_REQUIRE = /(?<=[\\/]postgres[\w.-]*[\\/])cjs[\\/](?=src[\\/]index\.js$)/;

/** Loads the copies that the app may use. Since Node 20.19, `require` gives the very module that `import` does. */
export function findPostgresJs(): PostgresJs[] {
  const installed = [
    requirePostgresJs(),
    ...appRequires().map((load) => unlessThrown(() => load('postgres') as unknown)),
  ];
  const load = createRequire(process.execPath);
  const loaded = Object.keys(load.cache)
    .filter((file) => FOR_REQUIRE.test(file))
    .flatMap((file) => [file, file.replace(FOR_REQUIRE, '')])
    .map((file) => unlessThrown(() => load(file) as unknown));
  return [...installed, ...loaded].flatMap((exports) => asPostgresJs(exports) ?? []);
}
