// Where queries are answered from memory, until when, and how fresh the answers are.
import { describe, expect, test } from '@jest/globals';
import {
  CacheConfigError,
  CacheMismatchError,
  CacheRegistry,
  uncached,
} from 'nestjs-lru-cache/core';
import { boom, collectGarbage, deferred, setup, throws, watch } from '../../support/harness.js';
import { asStranger, holdLock, NAME, openRegistry, RENAME, until, useServer } from '../support.js';
import { setUpQueries, trips } from './support.js';

const server = useServer();
const BEHIND = "UPDATE users SET name = 'behind' WHERE id = 1";

/** The cache holds `a` for user 1, and the server has `behind`. So `read` shows which of them answered. */
async function startStale(options?) {
  const context = await setUpQueries(server, options);
  await context.name();
  await asStranger(context.url, BEHIND);
  const read = async (on = context.client) => (await on.query(NAME, [1])).rows[0].name;
  return { ...context, read, cover: (work, given?) => context.registry.cachedQueries(work, given) };
}

describe('a cover', () => {
  test('reaches all that its work calls, and nothing else', async () => {
    const { cover, read, pool } = await startStale();
    const crowd = Array.from({ length: 20 }, (_, i) =>
      i % 2 ? cover(() => read(pool)) : read(pool),
    );
    expect((await Promise.all(crowd)).join()).toBe(Array(10).fill('behind,a').join());
  });

  test('gives what its work gives, and starts a lazy result inside', async () => {
    const { cover, read } = await startStale();
    expect(cover(() => 7)).toBe(7);
    expect(() => cover(throws)).toThrow(boom);
    expect(await cover(() => ({ then: (resolve) => resolve(read()) }))).toBe('a');
  });

  test.each([
    ['returns', () => {}],
    ['throws', throws],
    ['resolves', async () => {}],
    ['rejects', async () => throws()],
  ])('ends when its work %s', async (_, finish) => {
    const { cover, read } = await startStale();
    const later = deferred();
    let left;
    await (async () => cover(() => ((left = later.promise.then(() => read())), finish())))().catch(
      () => {},
    );
    later.resolve();
    expect(await left).toBe('behind');
  });

  test.each([
    'BEGIN; COMMIT',
    'SELECT FROM users WHERE id = 2 FOR UPDATE',
    'SELECT pg_advisory_xact_lock(1)',
    'SELECT pg_try_advisory_lock(1)',
  ])('ends for every connection, and for the covers around and inside it, at %s', async (text) => {
    const { cover, read, pool } = await startStale();
    await cover(async () => {
      await cover(() => uncached(() => pool.query(text)));
      expect([await read(), await cover(read)]).toEqual(['behind', 'behind']);
    });
    expect(await cover(read)).toBe('a');
  });

  test('goes on after a plain write', async () => {
    const { cover, read, client } = await startStale();
    expect(await cover(() => client.query(RENAME, [2, 'x']).then(() => read()))).toBe('a');
  });

  test("is a callback's by its caller, and not by whoever opened the connection", async () => {
    const { cover, read, open, url } = await startStale();
    const [opened, end] = [deferred(), deferred()];
    const opener = cover(async () => (opened.resolve(await open()), end.promise));
    const client = await opened.promise;
    const inCallback = () =>
      new Promise((done) => client.query('SELECT 1', () => done(read(client))));
    expect([await inCallback(), await cover(inCallback)]).toEqual(['behind', 'a']);

    const heard = new Promise((done) => client.on('notification', () => done(read(client))));
    await client.query('LISTEN c');
    await asStranger(url, 'NOTIFY c');
    expect(await heard).toBe('behind');
    end.resolve();
    await opener;
  });

  test('serves nothing with `enabled: false`', async () => {
    const { cover, read } = await startStale({ enabled: false });
    expect(await cover(read)).toBe('behind');
  });

  test('needs a database, a function and known options', () => {
    expect(() => new CacheRegistry().cachedQueries(() => {})).toThrow(
      /cachedQueries: .*watchPostgres/,
    );
    const { registry } = openRegistry();
    for (const args of [[7], [() => {}, { ttl: 'soon' }], [() => {}, { key: 1 }]])
      expect(() => registry.cachedQueries(...args)).toThrow(CacheConfigError);
  });
});

describe('the levels do not nest', () => {
  test.each([true, false])('in a load with track: %s, of any registry', async (track) => {
    const { cover, read, registry } = await startStale({
      defaults: { track, primaryKey: () => 1 },
    });
    for (const own of [
      registry,
      setup({}, { defaults: { track, primaryKey: () => 1 } }).registry,
    ]) {
      const load = (type, source) => own.getCache(type).getOrLoad(1, source);
      expect(await cover(() => load('Inner', () => read()))).toBe('behind');
      expect(await load('Outer', () => cover(read))).toBe('behind');
      expect(
        await cover(() => own.getCache('Bulk').getMany([1], async () => [await read()])),
      ).toEqual(['behind']);
      expect(await cover(() => load('Before', () => 1).then(() => read()))).toBe('a');
    }
  });

  test('in a run for `verify`', async () => {
    const { cover, read } = await startStale();
    const { cache } = setup({ verify: 1 });
    cache.set(1, 'behind');
    expect(await cover(() => cache.getOrLoad(1, () => read()))).toBe('behind');
  });

  test('a call that skips the cache begins no load', async () => {
    const { cover, read, cache } = await startStale({ defaults: { vary: () => null } });
    expect(await cover(() => cache.getOrLoad(1, () => read()))).toBe('a');
  });
});

test('`uncached` keeps both levels from serving, whatever is inside', async () => {
  const { cover, read, cache } = await startStale();
  const other = setup({ entryGetter: (key) => ({ key, value: 'fresh' }) }).cache;
  for (const each of [cache, other]) each.set(1, 'kept');
  const readAll = async () => [
    await cover(read),
    await cache.getOrLoad(1, () => read()),
    other.get(1),
  ];
  expect(await cover(() => uncached(() => uncached(readAll)))).toEqual([
    'behind',
    'behind',
    'fresh',
  ]);
  expect(await readAll()).toEqual(['a', 'kept', 'kept']);
  expect(() => uncached(7)).toThrow(CacheConfigError);
});

describe('an answer is never stale', () => {
  test('after a write of what it read, and survives other writes', async () => {
    const { name, pool, client } = await setUpQueries(server);
    await Promise.all([name(client, 1), name(client, 2), name(client, 4)]);
    await pool.query(RENAME, [1, 'x']);
    await pool.query("INSERT INTO users VALUES (4, 'd')");
    expect(await trips(() => name(client, 2))).toBe(0);
    expect([await name(client, 1), await name(client, 4)]).toEqual(['x', 'd']);
  });

  test('after a change of schema', async () => {
    const { ask, pool, registry } = await setUpQueries(server);
    await ask('SELECT * FROM users');
    await pool.query('ALTER TABLE users ADD age int');
    await registry.sync();
    expect((await ask('SELECT * FROM users')).fields).toHaveLength(3);
  });

  test('if a write came while it was on its way', async () => {
    const { ask, pool, url } = await setUpQueries(server);
    const text = 'SELECT name, pg_sleep(0.2) FROM users WHERE id = 1';
    const slow = ask(text);
    await until(
      async () =>
        (await asStranger(url, "SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'"))
          .rowCount,
    );
    await pool.query(RENAME, [1, 'x']);
    expect([(await slow).rows[0].name, (await ask(text)).rows[0].name]).toEqual(['a', 'x']);
  });

  test('while a transaction that has written it may commit', async () => {
    const { name, open, isCached, url } = await setUpQueries(server);
    const [writer, lock] = [await open(), await holdLock(url)];
    await name();
    await writer.query("BEGIN; UPDATE users SET name = 'x' WHERE id = 1");
    expect(await isCached()).toBe(false);
    const committing = writer.query('COMMIT; SELECT pg_advisory_xact_lock(1)');
    await lock.awaited();
    expect(await name()).toBe('x');
    await Promise.all([lock.release(), committing]);
    expect(await isCached()).toBe(true);
  });

  test('beyond a minute, or the ttl of its caller', async () => {
    const clock = { time: 0 };
    const { cover, read, url } = await startStale({ now: () => clock.time });
    clock.time = 59_999;
    expect(await cover(read)).toBe('a');
    clock.time++;
    expect(await cover(read, { ttl: '1h' })).toBe('behind');
    await asStranger(url, "UPDATE users SET name = 'later' WHERE id = 1");
    clock.time += 120_000;
    expect(await cover(read, { ttl: '1h' })).toBe('behind');
    expect(await cover(() => cover(read, { ttl: '1h' }), { ttl: '2m' })).toBe('later');
    expect(await trips(() => cover(read, { ttl: 0 }))).toBe(1);
  });

  test('after `clearAllCaches` or `close`, of which no listener hears', async () => {
    const { cover, read, registry, isCached, client } = await startStale();
    const events = watch(registry);
    registry.clearAllCaches();
    expect(await cover(read)).toBe('behind');
    await client.query(RENAME, [1, 'x']);
    expect([events, Object.keys(registry.getStats())]).toEqual([[], ['Read']]);
    await cover(read);
    await registry.close();
    expect(await isCached()).toBe(false);
  });

  test('a statement that is lost on its way holds nothing', async () => {
    const { ask, client, registry } = await setUpQueries(server);
    const lost = ask('SELECT pg_sleep(5) FROM users');
    client.connection.stream.destroy();
    await expect(lost).rejects.toThrow('terminated');
    expect(registry.engine.log.isHeld).toBe(false);
  });
});

describe('`maxMemory`', () => {
  const schema = `CREATE TABLE users (id int PRIMARY KEY, name text);
    INSERT INTO users SELECT n, repeat(md5(n::text), 4) FROM generate_series(1, 3000) n`;
  const PAGE = 'SELECT * FROM users WHERE id BETWEEN $1 AND $1 + $2';

  test('keeps the answers that repeat through a flood of those that do not', async () => {
    const { name, client, registry } = await setUpQueries(server, { schema, maxMemory: '100kb' });
    const useful = async () => {
      for (let id = 1; id <= 20; id++) await name(client, id);
    };
    await useful();
    await useful();
    for (let id = 21; id < 500; id++) await name(client, id);
    expect([
      await trips(useful),
      await trips(() => name(client, 499)),
      await trips(() => name(client, 21)),
    ]).toEqual([0, 0, 1]);
    const { budget } = registry.calls.queries('').answers;
    expect(budget.used).toBeLessThanOrEqual(100 * 1024);
    registry.clearAllCaches();
    expect([budget.used - budget.reserved, registry.engine.shared.byName.size]).toEqual([0, 0]);
  });

  test('stores nothing that would take more than an eighth', async () => {
    const { isCached } = await setUpQueries(server, { schema, maxMemory: 200_000 });
    for (const size of [10, 80, 2000]) expect(await isCached(PAGE, [1, size])).toBe(size === 10);
  });

  test.each([
    [0, 2500],
    [20, 600],
    [1500, 12],
  ])('estimates answers of %i more rows within half and twice the heap', async (rows, count) => {
    const { ask, registry } = await setUpQueries(server, { schema, maxMemory: null });
    const heap = async () => (await collectGarbage(), process.memoryUsage().heapUsed);
    for (let id = 1; id <= count; id++) await ask(PAGE, [id, rows]);
    const [full, { used }] = [await heap(), registry.getReport().memory];
    registry.clearAllCaches();
    const ratio = used / (full - (await heap()));
    expect([ratio, ratio > 0.5 && ratio < 2]).toEqual([ratio, true]);
  });

  test.each([0, -1, '', 'much', '5 parsecs', NaN, true])('is not %p', (maxMemory) => {
    expect(() => new CacheRegistry({ maxMemory })).toThrow(/`maxMemory` must be .*'200mb'/);
  });
});

describe('`mode`', () => {
  async function startIn(mode) {
    const context = await startStale();
    context.registry.calls.queries('').configure({ mode });
    return context;
  }

  test("'off' serves nothing", async () => {
    expect(await (await startIn('off')).isCached()).toBe(false);
  });

  test("'shadow' asks the server, and reports what would have been wrong with no value", async () => {
    const { name, registry, errors, client } = await startIn('shadow');
    expect([await name(), await trips(name)]).toEqual(['behind', 1]);
    await client.query(RENAME, [2, 'x']);
    await registry.sync();
    expect(errors).toEqual([expect.any(CacheMismatchError)]);
    expect(errors[0].message).toMatch(
      /^The cached query `SELECT id, name FROM users WHERE id = \?`: .* `rows\[0\]\.name`/,
    );
    expect(errors[0].message).not.toContain('behind');
  });

  test("'shadow' tells missing rows from rows in another order", async () => {
    const { ask, registry, errors, url } = await startIn('shadow');
    for (const write of [
      'SELECT',
      'UPDATE users SET name = name WHERE id = 2',
      'DELETE FROM users WHERE id = 3',
    ]) {
      await asStranger(url, write);
      await ask('SELECT * FROM users');
    }
    await registry.sync();
    expect(errors.map(({ path }) => path)).toEqual(['rows.length']);
  });
});
