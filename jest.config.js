import { availableParallelism } from 'node:os';

export default {
  roots: ['<rootDir>/test', '<rootDir>/src'],
  testMatch: ['**/*.test.ts'],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.c?ts$': ['ts-jest', { useESM: true, tsconfig: 'test/tsconfig.json' }] },
  moduleNameMapper: {
    // Fastify's copy is ESM that its CommonJS loads with require, which Jest can do only from Node 24.
    '^path-to-regexp$': '<rootDir>/node_modules/path-to-regexp',
    '^nestjs-lru-cache$': '<rootDir>/src/index.ts',
    '^nestjs-lru-cache/(\\w+)$': '<rootDir>/src/$1.ts',
    '^(\\.{1,2}/.*)\\.js$': '$1',
    '^\\./peers\\.cjs$': './peers.cts',
  },
  testTimeout: 60_000,
  // The tests with servers mostly wait, so even two cores have room for three.
  maxWorkers: Math.max(3, availableParallelism() - 1),
  collectCoverageFrom: ['src/**/*.ts'],
  coverageReporters: ['text', 'json'],
  coverageThreshold: { global: { branches: 95 } },
};
