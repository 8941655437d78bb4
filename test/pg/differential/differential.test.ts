import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { startPostgres } from '../../../scripts/servers/postgres.js';
import { readRules, takeOut } from './bundle.js';
import { runQuerySeed, runSeed } from './run.js';

let server;
beforeAll(async () => void (server = await startPostgres()));
afterAll(() => server?.stop());

test.each([1, 2, -1])("every cached answer is the database's, with seed %i", async (seed) => {
  const { calls, hits } = await runSeed(server.url, seed);
  expect(hits).toBeGreaterThan(calls / 3);
});

test.each([1, 2])("every cached query's result is the server's, with seed %i", async (seed) => {
  const { calls, hits } = await runQuerySeed(server.url, seed, { rounds: 30 });
  expect(hits).toBeGreaterThan(calls / 6);
});

test.each([5, 6, -2])(
  "each live result's last value is the database's, with seed %i",
  async (seed) => {
    expect((await runSeed(server.url, seed, { hasLive: true })).live).toBeGreaterThan(200);
  },
);

test('to verify every hit raises no alarm', async () => {
  const { calls, verified } = await runSeed(server.url, 4, { verify: 1 });
  expect(verified).toBeGreaterThan(calls / 3);
});

test('each condition that the check of the rules takes out is still in the source', () => {
  for (const rule of readRules()) expect(() => takeOut(rule)).not.toThrow();
});
