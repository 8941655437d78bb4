// Runs test/transports against the packed library, on each version of Nest.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { openWorkspace } from './packed-library.js';

const NEST = [
  'common',
  'core',
  'platform-express',
  'platform-fastify',
  'platform-ws',
  'websockets',
];
const NEST_GRAPHQL = ['graphql', 'apollo', 'mercurius'];
const COMMON = ['graphql@16', 'graphql-ws@6', 'ws@8', 'pg@8', 'libpg-query@18'];
const SERVERS = ['@apollo/server@5', '@as-integrations/express5@1', 'mercurius@16'];
const INSTALLATIONS = [
  { nest: 10, graphql: 12, servers: ['@apollo/server@4', 'mercurius@14', 'fastify@4'] },
  { nest: 11, graphql: 13, servers: SERVERS },
  { nest: 12, graphql: 14, servers: SERVERS },
];
const SHOWN = ['@nestjs/core', 'express', 'fastify', '@apollo/server', 'mercurius'];

/** Nest's platform packages may bring their own copies of Express and Fastify. */
function versionOf(folder, name) {
  const manifest = [`@nestjs/platform-${name}/node_modules/${name}`, name]
    .map((path) => join(folder, 'node_modules', path, 'package.json'))
    .find(existsSync);
  return JSON.parse(readFileSync(manifest)).version;
}

const { run, install, pack, copyApp, close } = await openWorkspace();
try {
  const { tarball } = pack();
  for (const { nest, graphql, servers } of INSTALLATIONS) {
    const folder = copyApp('test/transports', String(nest), { type: 'module' });
    const ofNest = [
      ...NEST.map((name) => `@nestjs/${name}@${nest}`),
      ...NEST_GRAPHQL.map((name) => `@nestjs/${name}@${graphql}`),
    ];
    install(folder, '--prefer-offline', tarball, ...ofNest, ...servers, ...COMMON);
    const report = run(folder, process.execPath, '--test-reporter=spec', 'suite.js');
    const versions = SHOWN.map((name) => `${name} ${versionOf(folder, name)}`);
    console.log(`ok: ${/pass (\d+)/.exec(report)[1]} tests on ${versions.join(', ')}`);
  }
} finally {
  await close();
}
