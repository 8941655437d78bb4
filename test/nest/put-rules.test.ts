import { expect, test } from '@jest/globals';
import { Cached, CachePut } from 'nestjs-lru-cache';
import { user } from '../support/harness.js';
import { startApp } from '../support/nest.js';

function usersWith(findOptions, putOptions) {
  class Users {
    @Cached('User', findOptions) async find(id) {
      return user(id);
    }
    @CachePut('User', putOptions) async put(id) {
      return user(id);
    }
  }
  return startApp([Users]);
}

test.each([
  [{}, false],
  [{ tags: 'other' }, true],
])(
  'a tag that only the finder gives also removes what a put with %j stored',
  async (options, stays) => {
    const { service, cache, registry } = await usersWith(
      { tags: (_user, id) => `user:${id}` },
      options,
    );
    await service.put(1);
    expect(cache.has(1)).toBe(true);
    registry.invalidateTags('user:1');
    expect(cache.has(1)).toBe(stays);
  },
);

test.each([
  [100, {}, false],
  [() => 100, {}, false],
  [100, { ttl: 500 }, true],
])('a ttl of %s on the finder bounds a put with %j', async (ttl, options, stays) => {
  const { service, cache, clock } = await usersWith({ ttl }, options);
  await service.put(1);
  clock.time += 99;
  expect(cache.has(1)).toBe(true);
  clock.time += 1;
  expect(cache.has(1)).toBe(stays);
});
