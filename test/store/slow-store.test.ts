import { afterEach, beforeEach, describe, expect, jest, test } from '@jest/globals';
import { boom, deferred, setup } from '../support/harness.js';

beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());
const pass = (ms) => jest.advanceTimersByTimeAsync(ms);

const spyStore = () =>
  Object.fromEntries(
    ['get', 'set', 'delete', 'clear'].map((name) => [name, jest.fn(async () => {})]),
  );

/** `User` has a store whose `clear` the test ends, and `Post` a quick one. */
function withStores() {
  const [slow, quick, clearing, sent] = [spyStore(), spyStore(), deferred(), []];
  slow.clear.mockReturnValue(clearing.promise);
  const publish = async (payload) => {
    for (const writes of JSON.parse(payload).messages)
      sent.push(
        writes.map(({ type, key, names }) => names?.at(-1) ?? `${type} ${key ?? 'all'}`).join(),
      );
  };
  const bus = {
    maxStaleness: Infinity,
    connect: () => ({ publish, catchUp: async () => {}, close() {} }),
  };
  const context = setup(
    { ttl: '1m', store: slow },
    { bus, caches: { Post: { ttl: '1m', store: quick } } },
  );
  const health = () => context.registry.getHealth().store;
  return {
    ...context,
    slow,
    quick,
    clearing,
    sent,
    health,
    posts: context.registry.getCache('Post'),
  };
}

describe('a slow removal', () => {
  test('is called once, and the others are told once if it ends soon', async () => {
    const { cache, slow, clearing, sent, errors } = withStores();
    cache.clear();
    await pass(600);
    expect(sent).toEqual([]);
    clearing.resolve();
    await pass(20_000);
    expect([slow.clear.mock.calls.length, sent, errors.map(String)]).toEqual([
      1,
      ['User all'],
      [expect.stringContaining('500 ms')],
    ]);
  });

  test('that goes on is not called again, and the others are told of it and of later ones before and after', async () => {
    const { cache, slow, clearing, sent } = withStores();
    cache.clear();
    await pass(10_000);
    cache.delete(1);
    await pass(10_000);
    expect([slow.clear.mock.calls.length, sent.splice(0)]).toEqual([1, ['User all', 'User 1']]);
    clearing.resolve();
    await pass(0);
    cache.delete(2);
    await pass(10_000);
    expect(sent).toEqual(['User all', 'User 1', 'User 2']);
  });

  test('counts as lost after a minute, and the next after two', async () => {
    const { cache, slow, clearing } = withStores();
    cache.clear();
    const calls = [];
    for (const seconds of [60, 2, 119, 3])
      calls.push(await pass(seconds * 1000).then(() => slow.clear.mock.calls.length));
    expect(calls).toEqual([1, 2, 2, 3]);
    clearing.resolve();
  });

  test('is not called again because another of its batch has failed', async () => {
    const { cache, slow, clearing } = withStores();
    slow.delete.mockImplementation((key) =>
      key === '1' ? Promise.reject(boom) : clearing.promise,
    );
    cache.deleteAll([1, 2]);
    await pass(20_000);
    expect(slow.delete).toHaveBeenCalledTimes(2);
    slow.delete.mockReset();
    clearing.resolve();
    await pass(1000);
    expect(slow.delete).toHaveBeenCalledTimes(2);
  });

  test("delays no other store's or type's invalidations, nor their write methods", async () => {
    const { cache, posts, registry, clearing, sent } = withStores();
    cache.clear();
    await pass(1);
    const returned = jest.fn();
    void registry.transaction(async () => posts.delete(1)).then(returned);
    registry.getCache('Other').delete(1);
    registry.invalidateTags('tag');
    await pass(0);
    expect([sent.sort(), returned.mock.calls.length]).toEqual([['#tag', 'Other 1', 'Post 1'], 1]);
    clearing.resolve();
  });

  test('holds back a transaction that concerns both stores, which stays one message', async () => {
    const { cache, posts, registry, clearing, sent } = withStores();
    registry.transaction(() => (cache.clear(), posts.delete(1)));
    await pass(100);
    expect(sent).toEqual([]);
    clearing.resolve();
    await pass(5000);
    expect(sent).toEqual(['User all,Post 1']);
  });

  test('holds back a bounded number of writes', async () => {
    const { cache, clearing, sent } = withStores();
    cache.clear();
    await pass(1);
    cache.deleteAll(Array.from({ length: 50_001 }, (_, id) => id));
    await pass(0);
    expect(sent).toEqual(['User all']);
    clearing.resolve();
  });
});

describe("a store's health", () => {
  const down = (reason) => ({ status: 'down', reason: expect.stringMatching(reason) });

  test('is down while a removal is overdue', async () => {
    const { cache, clearing, clock, health } = withStores();
    cache.clear();
    await pass(499);
    expect(health()).toEqual({ status: 'up' });
    await pass(1);
    clock.time += 5000;
    expect(health()).toEqual(down(/'User'.*removal/));
    clearing.resolve();
    await pass(0);
    expect(health()).toEqual({ status: 'up' });
  });

  test.each([
    [
      () => Promise.reject(new Error('secret')),
      /^The store of 'Post' is not working: a call has failed or timed out\.$/,
    ],
    [() => 'secret', /^The store of 'Post' is not working: its values are corrupt\.$/],
  ])('is down from %s until a call works, and quotes nothing', async (get, reason) => {
    const { posts, quick, clock, health } = withStores();
    quick.get.mockImplementation(get);
    for (const id of [1, 2, 3]) await posts.getOrLoad(id, () => id);
    await pass(0);
    clock.time += 5000;
    expect(health()).toEqual(down(reason));
    quick.get.mockReset();
    await posts.getOrLoad(4, () => 4);
    expect(health()).toEqual({ status: 'up' });
  });
});
