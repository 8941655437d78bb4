// What one process stores means the same in every other, whatever else each has loaded.
import { expect, test } from '@jest/globals';
import { Cached } from 'nestjs-lru-cache';
import { redisStore } from 'nestjs-lru-cache/redis';
import { useRedis } from '../support/instances.js';
import { startApp } from '../support/nest.js';
import { describeWith } from '../support/servers.js';

const request = { user: 7, tenant: 7 };
const byUser = () => request.user;
const byTenant = () => request.tenant;

function serviceOf(result, decorator) {
  class UsersService {
    @decorator async find(_id) {
      return result;
    }
  }
  return UsersService;
}

describeWith('redis-server')('with one Redis', () => {
  const redis = useRedis();

  /** What the first provider of a new process gives. */
  async function resultIn(providers, options = {}) {
    const defaults = { ttl: '1m', store: redisStore(redis.target), ...options };
    const { service, registry, warnings } = await startApp(providers, { now: undefined, defaults });
    const result = await service.find(1);
    await registry.sync();
    return { result, warnings };
  }
  const resultsIn = async (...processes) => {
    const results = [];
    for (const each of processes) results.push((await resultIn(...each)).result);
    return results;
  };

  test("a worker with the second of two namesakes does not get the first one's result", async () => {
    const [first, second] = [serviceOf('first', Cached()), serviceOf('second', Cached())];
    await resultIn([first, second]);
    expect(await resultIn([second])).toEqual({
      result: 'second',
      warnings: [expect.stringMatching(/^UsersService\.find does not use its `store`/)],
    });
  });

  test('a type that is named is shared', async () => {
    const named = (result) => [[serviceOf(result, Cached('UsersService.find'))]];
    expect(await resultsIn(named('first'), named('second'))).toEqual(['first', 'first']);
  });

  test.each([
    ["a method's", (result, vary) => [[serviceOf(result, Cached('User', { vary }))]]],
    ["the type's", (result, vary) => [[serviceOf(result, Cached('User'))], { vary }]],
  ])("tenant 7 does not get user 7's value, by %s `vary`", async (_, varied) => {
    expect(
      await resultsIn(
        varied('of user', byUser),
        varied('again', byUser),
        varied('of tenant', byTenant),
      ),
    ).toEqual(['of user', 'of user', 'of tenant']);
  });

  test("a method's variant has one name, whichever other methods a process has", async () => {
    class Other {
      @Cached('User', { key: (id) => id, vary: byTenant }) async find(_id) {}
    }
    const varied = (result) => serviceOf(result, Cached('User', { vary: byUser }));
    expect(await resultsIn([[varied('first'), Other]], [[varied('second')]])).toEqual([
      'first',
      'first',
    ]);
  });
});
