import { describe, expect, test } from '@jest/globals';
import {
  BehaviorSubject,
  Subject,
  defer,
  firstValueFrom,
  lastValueFrom,
  NEVER,
  Observable,
  of,
  throwError,
  toArray,
} from 'rxjs';
import { Cached, CacheEvict, CacheKeyError, CachePut, CacheTransaction } from 'nestjs-lru-cache';
import { boom, deferred, keysOf, settle, USER, user } from '../support/harness.js';
import { serviceWith, startApp } from '../support/nest.js';

const WITH_LIST = {
  caches: { User: { ...USER, tags: (u) => `t${u.id}` }, List: { invalidatedBy: 'User' } },
};
const fails = async () => Promise.reject(boom);

/** Users 1 to 3 and one list are cached. */
async function filled(decorators, fn) {
  const context = await serviceWith(decorators, fn, WITH_LIST);
  for (const id of [1, 2, 3]) context.cache.set(id, user(id));
  const list = context.registry.getCache('List');
  list.set(1, []);
  context.events.length = 0;
  return { ...context, list };
}

describe('@CacheEvict', () => {
  const cases = [
    [{}, [2], '13'],
    [{}, [{ toJSON: () => '2' }], '13'],
    [{}, [user(2)], '13'],
    [{ key: (_first, second) => second }, [1, 2], '13'],
    [{ keys: (ids) => ids }, [[1, 3]], '2'],
    [{ all: true }, [], ''],
    [{ by: 'email' }, ['2@x'], '13'],
    [{ by: 'email' }, [user(2)], '13'],
    [{ by: 'email', keys: (...emails) => emails }, ['1@x', 'none'], '23'],
    [{ tags: ['t1'] }, [2], '23'],
    [{ tags: (id) => `t${id}`, key: () => 1 }, [2], '3'],
  ];

  test.each(cases)(
    'with %j and the arguments %j leaves %j, once the method has succeeded',
    async (options, args, left) => {
      const { promise, resolve } = deferred();
      const { call, cache, list, events } = await filled(
        CacheEvict('User', options),
        () => promise,
      );
      const result = call(...args);
      expect(cache.getSize()).toBe(3);
      resolve('result');
      expect([await result, keysOf(cache).join(''), list.has(1), events.length]).toEqual([
        'result',
        left,
        false,
        1,
      ]);
    },
  );

  test.each(cases)(
    'with %j and the arguments %j invalidates the same if the method throws',
    async (options, args, left) => {
      const { call, cache, list, events } = await filled(CacheEvict('User', options), fails);
      await expect(call(...args)).rejects.toBe(boom);
      expect([keysOf(cache).join(''), list.has(1)]).toEqual([left, false]);
      expect(events.flat().filter((line) => !line.includes('invalidations'))).toEqual([]);
    },
  );

  test('reads the key before the call, which may change its argument', async () => {
    const { call, cache } = await filled(CacheEvict('User'), async (entity) => delete entity.id);
    await call(user(2));
    expect(keysOf(cache)).toEqual(['1', '3']);
  });

  test.each([[{ name: 'no id' }], [null], [undefined], [[1, 2]]])(
    'empties the type when given %j, and asks for `key` once',
    async (argument) => {
      const { call, cache, warnings } = await filled(CacheEvict('User'), async () => 'done');
      expect([await call(argument), await call(argument), keysOf(cache)]).toEqual([
        'done',
        'done',
        [],
      ]);
      expect(warnings).toEqual([
        expect.stringMatching(/Service\.method \(cache 'User'\) empties.*`key`/),
      ]);
    },
  );
});

describe('@CachePut', () => {
  test('stores under key, else the primary key, else the first argument', async () => {
    class Service {
      @CachePut('User', { key: (id) => `key${id}` }) async byKey(_id) {
        return user(7);
      }
      @CachePut('User') create(_dto) {
        return user(8);
      }
      @CachePut('Bare') async bare(_id?) {
        return 'value';
      }
    }
    const { service, cache, registry } = await startApp([Service], WITH_LIST);
    await Promise.all([service.byKey(1), service.bare(5), service.bare()]);
    expect(service.create({})).toEqual(user(8));
    const bare = registry.getCache('Bare');
    expect([keysOf(cache), bare.get(5), bare.get([])]).toEqual([['key1', '8'], 'value', 'value']);
  });

  test.each([
    [2, '13'],
    [{}, ''],
  ])('an empty result invalidates what %j tells, or else the type', async (argument, left) => {
    const { call, cache, events } = await filled(CachePut('User'), async () => null);
    await call(argument);
    expect(keysOf(cache).join('')).toBe(left);
    expect(events.flat()).toContain('User invalidations 2 set');
  });

  test.each([
    [2, '13'],
    [user(2), '13'],
    [{}, ''],
  ])('a failure invalidates what %j tells, and the dependents', async (argument, left) => {
    const { call, cache, list } = await filled(CachePut('User'), fails);
    await expect(call(argument)).rejects.toBe(boom);
    expect([keysOf(cache).join(''), list.has(1)]).toEqual([left, false]);
  });

  test('an empty result also invalidates by an unnamed key', async () => {
    const { call, cache } = await serviceWith(CachePut('User'), async () => {});
    cache.set({ key: 1, value: user(1), alternateKeys: '1@x' });
    await call('1@x');
    expect(cache.has(1)).toBe(false);
  });

  test('a result without a primary key is returned, and the type is invalidated', async () => {
    const { call, cache, errors } = await filled(CachePut('User'), async () => ({ affected: 1 }));
    expect([await call(1), cache.getSize(), errors]).toEqual([
      { affected: 1 },
      0,
      [expect.any(CacheKeyError)],
    ]);
  });

  test.each([1, -1])(
    'keeps its value beside an eviction of the whole type, in one event (order %d)',
    async (order) => {
      const decorators = [CachePut('User'), CacheEvict('User', { all: true })].sort(() => order);
      const { call, cache, events } = await filled(decorators, async () => user(9));
      await call(9);
      expect([keysOf(cache), events.length]).toEqual([['9'], 1]);
    },
  );
});

describe('inside a write method', () => {
  class Users {
    row = user(1);

    @Cached('User') async findById(_id) {
      return { ...this.row };
    }
    @Cached('List') async list() {
      return [{ ...this.row }];
    }
    @CachePut('User') async update(_id, work) {
      return work();
    }
  }

  test('cached methods of its type, and of those that it empties, run uncached', async () => {
    const { service } = await startApp([Users], WITH_LIST);
    await Promise.all([service.findById(1), service.list()]);
    await service.update(1, async () => {
      const before = await service.findById(1);
      service.row = user(1, 'new');
      expect([before.email, (await service.list())[0].email]).toEqual(['1@x', 'new']);
      return service.findById(1);
    });
    service.row = undefined;
    expect((await service.findById(1)).email).toBe('new');
  });

  test('that invalidates tags, cached methods of every tagged type run uncached', async () => {
    class Teams {
      name = 'old';
      @Cached('Team', { tags: 'teams' }) find() {
        return this.name;
      }
      @CacheEvict('Other', { tags: 'teams' }) rename(name) {
        this.name = name;
        return this.find();
      }
    }
    const { service } = await startApp([Teams]);
    expect([service.find(), service.rename('new'), service.find()]).toEqual(['old', 'new', 'new']);
  });

  test('changing the found object and failing to save it spoils nothing', async () => {
    const { service } = await startApp([Users], WITH_LIST);
    const shared = await service.findById(1);
    const work = async () => (((await service.findById(1)).email = 'unsaved'), fails());
    await expect(service.update(1, work)).rejects.toBe(boom);
    expect([shared.email, (await service.findById(1)).email]).toEqual(['1@x', '1@x']);
  });

  test('a read does not wait for an outside load that waits for its connection', async () => {
    class Service {
      @Cached('Settings', { key: () => 1 }) async settings(connection) {
        return connection;
      }
      @CacheEvict('User') async remove(_id) {
        return this.settings('the only connection');
      }
    }
    const { service } = await startApp([Service]);
    const released = deferred();
    const outside = service.settings(released.promise);
    await service.remove(1).then(released.resolve);
    expect(await outside).toBe('the only connection');
  });
});

describe('Observable write methods', () => {
  class Users {
    @CachePut('User') update(_id, source): Observable<object> {
      return source();
    }
  }

  test('write for each subscription, before the last value is passed on', async () => {
    const { service, cache } = await startApp([Users], WITH_LIST);
    const update = service.update(1, () => of(user(1, 'early'), user(1, 'last')));
    expect(cache.has(1)).toBe(false);
    expect(await lastValueFrom(update.pipe(toArray()))).toHaveLength(2);
    expect(cache.get(1).email).toBe('last');
    await firstValueFrom(service.update(2, () => of(user(2))));
    expect(cache.has(2)).toBe(true);
  });

  test.each([() => throwError(() => boom), () => JSON.parse(''), () => NEVER])(
    'invalidate on an error or an unsubscribe (%#)',
    async (source) => {
      const { service, cache, events } = await startApp([Users], WITH_LIST);
      cache.set(1, user(1));
      service
        .update(1, source)
        .subscribe({ error() {} })
        .unsubscribe();
      expect(events.at(-1)).toEqual(['User invalidations 1 rollback']);
    },
  );

  test.each([(source) => source.next(user(1)), (source) => source.error(boom)])(
    'invalidate again when the work ends after an unsubscribe (%#)',
    async (endWork) => {
      const { service, cache } = await startApp([Users], WITH_LIST);
      const source = new Subject();
      service
        .update(1, () => source)
        .subscribe()
        .unsubscribe();
      await cache.getOrLoad(1, () => user(1, 'old'));
      endWork(source);
      expect([cache.has(1), source.observed]).toEqual([false, false]);
    },
  );

  test('are told by their result where no type says so', async () => {
    const { call, cache, events } = await filled(CacheEvict('User'), () =>
      defer(async () => 'done'),
    );
    const lazy = call(1);
    expect([cache.has(1), events]).toEqual([true, []]);
    expect([await firstValueFrom(lazy), cache.has(1), events.length]).toEqual(['done', false, 1]);
  });
});

describe('@CacheTransaction', () => {
  test('passes on the values of an Observable that stays open, and fails at an unsubscribe', async () => {
    const source = new BehaviorSubject('first');
    const { call, cache, events } = await serviceWith(CacheTransaction(), () =>
      defer(() => (cache.set(1, 1), source)),
    );
    expect([await firstValueFrom(call()), source.observed, events]).toEqual([
      'first',
      false,
      [['User invalidations 1 rollback']],
    ]);
  });

  test.each([
    [undefined, ''],
    [{ isolated: false }, '12'],
  ])('with %j makes one event of a job that fails', async (options, left) => {
    const { call, cache, events } = await serviceWith(CacheTransaction(options), async () => {
      cache.set(1, 'a');
      await settle();
      cache.set(2, 'b');
      throw boom;
    });
    await expect(call()).rejects.toBe(boom);
    expect([keysOf(cache).join(''), events.length]).toEqual([left, 1]);
  });
});
