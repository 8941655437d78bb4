import { expect, test } from '@jest/globals';
import { freePort } from '../../../scripts/servers/processes.js';
import { useRedis } from '../../support/instances.js';
import { runProgram } from '../../support/program.js';
import { describeWith } from '../../support/servers.js';
import { USERS, useServer } from '../support.js';

const server = useServer();
const needsTtl = (name) => ({
  kept: ['2'],
  warnings: [expect.stringMatching(new RegExp(`a call to ${name}.*ttl`))],
});

describeWith('redis-server')('a load that reads the database and asks another server', () => {
  const redis = useRedis();

  test('is cached only with a ttl of its own', async () => {
    const args = [await server.createDatabase(USERS), redis.target.url, String(await freePort())];
    expect(await runProgram('outside-calls', { args })).toEqual({
      'own store and bus': { kept: ['1', '2'], warnings: [] },
      'ioredis 5': needsTtl('Redis'),
      'ioredis 6': needsTtl('Redis'),
      'ioredis multi': needsTtl('Redis'),
      'node-redis': needsTtl('Redis'),
      Mongoose: needsTtl('MongoDB'),
      mysql2: needsTtl('MySQL'),
    });
  });
});
