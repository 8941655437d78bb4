import { availableParallelism } from 'node:os';
import { HOW_TO_INSTALL, providePostgres } from './scripts/servers/find-postgres.js';

const NEED_POSTGRES = [
  '/test/pg/',
  '/test/fleet/',
  '/test/live/transports',
  '/test/e2e/(postgres|start)',
  '/test/nest/queries',
];
const NEED_SERVERS = [...NEED_POSTGRES, '/test/redis/', '/test/e2e/'];

const isQuick = Boolean(process.env.QUICK);
// Under REQUIRE_SERVERS they run all the same, and fail.
const skipsPostgres = !isQuick && !providePostgres() && !process.env.REQUIRE_SERVERS;
if (skipsPostgres) console.error(`SKIPPED: the tests that need PostgreSQL. ${HOW_TO_INSTALL}`);

const skipped = isQuick ? NEED_SERVERS : skipsPostgres ? NEED_POSTGRES : [];

export default {
  roots: ['<rootDir>/test', '<rootDir>/src'],
  testMatch: ['**/*.test.ts'],
  testPathIgnorePatterns: ['/node_modules/', ...skipped],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.c?ts$': ['ts-jest', { useESM: true, tsconfig: 'test/tsconfig.json' }] },
  moduleNameMapper: {
    // Fastify's copy is ESM that its CommonJS loads with require, which Jest can do only from Node 24.
    '^path-to-regexp$': '<rootDir>/node_modules/path-to-regexp',
    '^nestjs-lru-cache$': '<rootDir>/src/index.ts',
    '^nestjs-lru-cache/(\\w+)$': '<rootDir>/src/$1.ts',
    '^(\\.{1,2}/.*)\\.js$': '$1',
    '^([./]+)/peers\\.cjs$': ['$1/peers.cts', '$1/peers.cjs'],
  },
  testTimeout: 60_000,
  // The tests with servers mostly wait, so even two cores have room for three.
  maxWorkers: Math.max(3, availableParallelism() - 1),
  // A worker keeps the modules and async hooks of each file that it has run, and grows slower with them.
  workerIdleMemoryLimit: '400MB',
  collectCoverageFrom: ['src/**/*.ts'],
  coverageReporters: ['text', 'json'],
  coverageThreshold: { global: { branches: 95 } },
};
