import { describe, expect, test } from '@jest/globals';
import { Cached } from 'nestjs-lru-cache';
import { redisBus, redisStore } from 'nestjs-lru-cache/redis';
import { ambient } from '../core/ambient.js';
import { manualSource, until, USER, user } from '../support/harness.js';
import { sync, useRedis } from '../support/instances.js';
import { serviceWith } from '../support/nest.js';
import { describeWith } from '../support/servers.js';

const LOWER = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const UPPER = LOWER.toUpperCase();
const { as, current: vary } = ambient();

describeWith('redis-server')('ordinary calls on several instances', () => {
  const redis = useRedis();

  /** Instances on one bus and one store. Each has a cached method that gives `fleet.answer()`. */
  function fleetWith(kind, options = {}) {
    const map = new Map();
    const fleet = {
      answer: () => 'old',
      start(read = {}) {
        const store = { redisStore: redisStore(redis.target), 'a Map': map }[kind];
        return serviceWith(Cached('User', read), async (...args) => fleet.answer(...args), {
          now: undefined,
          bus: redisBus(redis.target),
          caches: { User: { ttl: '1m', store, ...options } },
        });
      },
    };
    return fleet;
  }

  describe.each(['no store', 'redisStore', 'a Map'])('with %s', (kind) => {
    test.each([
      ['the type', { vary }, {}],
      ['the method', {}, { vary }],
    ])("with `vary` on %s, a new instance gets no other variant's value", async (_, User, read) => {
      const fleet = fleetWith(kind, User);
      const [first, second] = [await fleet.start(read), await fleet.start(read)];
      fleet.answer = () => `first ${vary()}`;
      await as('a', () => first.call(1));
      await sync(first);
      fleet.answer = () => `second ${vary()}`;
      const results = [];
      for (const name of ['b', undefined, 'a']) results.push(await as(name, () => second.call(1)));
      const ofA = kind === 'redisStore' ? 'first a' : expect.stringMatching(/ a$/);
      expect([results, second.errors]).toEqual([['second b', 'second undefined', ofA], []]);
    });

    test.each([
      ['a sort', [{ a: 1, b: 1 }], [{ b: 1, a: 1 }]],
      ['a list of arguments', [7, 2], [[7, 2]]],
      ['no argument', [[]], []],
    ])('%s goes to no call that means something else', async (_, a, b) => {
      const fleet = fleetWith(kind);
      const [first, second] = [await fleet.start(), await fleet.start()];
      await first.call(...a);
      await sync(first);
      fleet.answer = () => 'new';
      expect([await second.call(...b), second.errors]).toEqual(['new', []]);
    });

    const REACHED = [
      ['a variant', { vary }, [1], ({ cache }) => cache.delete(1)],
      ['a variant, by a set', { vary }, [1], ({ cache }) => as('b', () => cache.set(1, 'of b'))],
      ['a first argument', {}, [1, true], ({ cache }) => cache.delete(1)],
      ["a variant's first argument", { vary }, [1, true], ({ cache }) => cache.delete(1)],
      ['an upper-case UUID', {}, [UPPER], ({ cache }) => cache.delete(LOWER)],
      ['a lower-case UUID', {}, [LOWER], ({ cache }) => cache.delete(UPPER)],
    ];

    test.each(REACHED)(
      'a write of another instance reaches %s, in memory and in the store',
      async (_, User, args, write) => {
        const fleet = fleetWith(kind, User);
        const [writer, reader] = [await fleet.start(), await fleet.start()];
        await as('a', () => reader.call(...args));
        await sync(reader);
        fleet.answer = () => 'new';
        write(writer);
        await sync(writer, reader);
        const late = await fleet.start();
        for (const { call } of [late, reader])
          expect(await as('a', () => call(...args))).toBe('new');
        expect([writer.errors, reader.errors, writer.warnings]).toEqual([[], [], []]);
      },
    );
  });

  test("in redisStore, a write wins over another instance's pending load of a variant", async () => {
    const fleet = fleetWith('redisStore', { ...USER, vary });
    const [writer, reader, late] = [await fleet.start(), await fleet.start(), await fleet.start()];
    const source = (fleet.answer = manualSource());
    const pending = as('a', () => reader.call(1));
    await until(() => source.calls.length === 1);
    writer.cache.deleteBy('email', '1@x');
    await sync(writer);
    source.calls[0].resolve(user(1));
    await pending;
    await sync(reader, late);
    fleet.answer = () => user(1, 'new');
    expect(await as('a', () => late.call(1))).toEqual(user(1, 'new'));
  });
});
