import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { beforeAll, expect, test } from '@jest/globals';
import { USERS, useServer } from '../support.js';

const server = useServer();
let found;

beforeAll(async () => {
  const args = ['test/pg/driver/transactional-app.js', await server.createDatabase(USERS)];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 50_000 });
  found = JSON.parse(stdout);
});

test('a started app caches from its first call, and a write needs no decorator', () => {
  expect(found).toMatchObject({ lists: ['abc', 'abc', 'abx'], loads: 1, warnings: [] });
});

test('`@Transactional()` outside a `@CachePut` whose commit fails leaves no rolled-back value', () => {
  expect(found).toMatchObject({
    refusal: '23505',
    afterRefusal: 'a',
    inTransaction: 'y',
    afterCommit: 'y',
  });
});
