import { describe, expect, jest, test } from '@jest/globals';
import { CacheConfigError, CacheRegistry, dependsOn } from 'nestjs-lru-cache/core';
import { DATABASE, GROUP_END, maskOf } from '../../src/adapter-api.js';
import {
  boom,
  deferred,
  keysOf,
  manualSource,
  openTransaction,
  settle,
  setup,
  throws,
  USER,
} from '../support/harness.js';
import { sync } from '../support/instances.js';
import { ambient } from './ambient.js';
import { fakeDatabase, obstacleOf, reasonOf } from './fake-database.js';
import { memoryBus } from './memory-bus.js';

/** `select(id, then)` is a cached read of the row `@id`, whose result is what `then` gives. */
function start(User = {}, { watcher = {}, ...more } = {}) {
  const database = fakeDatabase(watcher);
  const context = setup(User, { database, ...more });
  const select = (id, then = () => 'row') =>
    context.cache.getOrLoad(id, async () => (database.read(`@${id}`), then()));
  return { ...context, database, host: database.host, select };
}

describe('with a database', () => {
  test('types are tracked and cloned, unless they say otherwise', async () => {
    for (const isOn of [true, false]) {
      const { select, cache, host } = start(isOn ? {} : { track: false, clone: false });
      const row = await select(1, () => ({}));
      expect(cache.get(1) === row).toBe(!isOn);
      host.write(['@1']);
      expect(cache.has(1)).toBe(!isOn);
    }
  });

  test('a type with a store is tracked and leaves the store alone, unless it says `track: false`', async () => {
    for (const track of [undefined, false]) {
      const store = new Map();
      const { select, cache, host, warnings, registry } = start({ ttl: '1m', store, track });
      await select(1);
      await registry.sync();
      host.write(['@1']);
      expect([cache.has(1), store.size, warnings]).toEqual(
        track === false
          ? [true, 1, []]
          : [false, 0, [expect.stringMatching(/'User'.*`store`.*`track: false`/)]],
      );
    }
  });

  test.each([
    ['a minute', {}, 60_000],
    ['a minute, untracked too', { track: false }, 60_000],
    ['its ttl', { ttl: '1h' }, 3_600_000],
    ['for ever with `ttl: Infinity`', { ttl: Infinity }, Infinity],
  ])('a result lives %s', async (_, options, ms) => {
    const { select, cache, clock } = start(options);
    await select(1);
    expect(cache.explain(1)).toMatchObject({
      cached: true,
      expiresAt: ms === Infinity ? null : clock.time + ms,
    });
    clock.time += Math.min(ms, 1e9);
    expect(cache.has(1)).toBe(ms === Infinity);
  });

  test('a value that is set has no default ttl', () => {
    const { cache } = start();
    cache.set(1, 'only here');
    expect(cache.explain(1)).toMatchObject({ cached: true, expiresAt: null });
  });

  test('wrong options start no watcher, and what is no watcher is an error', () => {
    const database = fakeDatabase();
    expect(() => new CacheRegistry({ database, caches: { User: { ttl: -1 } } })).toThrow(/ttl/);
    expect(database.host).toBeUndefined();
    expect(() => new CacheRegistry({ database: {} })).toThrow(CacheConfigError);
  });

  test('a write removes what read its names, and no value that was set', async () => {
    const { select, cache, host, events } = start();
    await Promise.all([select(1), select(2), select(3)]);
    cache.set('set', 1);
    host.write(['@1']);
    host.write(['@2'], { remote: true });
    host.write([DATABASE], { cause: 'resync' });
    expect([keysOf(cache), ...events.slice(-3)]).toEqual([
      ['set'],
      ['User invalidations 1 dependency'],
      ['User invalidations 2 dependency remote'],
      ['User invalidations 3 resync'],
    ]);
  });

  test("a write stays when the cache's transaction around it fails, and is part of its event", async () => {
    const { select, cache, host, registry, events } = start();
    await select(1);
    const open = openTransaction(registry);
    open.run(() => host.write(['@1']));
    expect([cache.has(1), events.length]).toEqual([false, 1]);
    await open.rollback();
    expect([cache.has(1), events.at(-1)]).toEqual([false, ['User invalidations 1 dependency']]);
  });

  test('past 2,000 names, an entry depends on their groups', async () => {
    const { select, cache, host, database } = start();
    const rows = Array.from({ length: 2001 }, (_, id) => `@users${GROUP_END}${id}`);
    await select(1, () => (database.read(...rows), 'rows'));
    host.write([`@teams${GROUP_END}1`, `@teams${GROUP_END}`]);
    expect(cache.has(1)).toBe(true);
    host.write([rows[0], `@users${GROUP_END}`]);
    expect(cache.has(1)).toBe(false);
  });

  test('a statement counts for the innermost load of its own registry, and only while that runs', async () => {
    const [first, second] = [start(), start()];
    let reading;
    await first.select(1, async () => {
      reading = first.host.currentLoad();
      expect([second.host.currentLoad(), first.host.detached(first.host.currentLoad)]).toEqual([
        undefined,
        undefined,
      ]);
      await first.select(2, () => {
        expect([...first.host.runningLoads()]).toEqual([reading, first.host.currentLoad()]);
        return first.host.currentLoad() !== reading;
      });
      return 'row';
    });
    reading.add({ names: ['@late'] });
    reading.add(obstacleOf('none'));
    first.host.write(['@late']);
    expect([first.cache.get(2), first.cache.get(1)]).toEqual([true, 'row']);
    expect([reading.isOpen, [...first.host.runningLoads()]]).toEqual([false, []]);
  });

  test('a closed registry serves and stores nothing that it read, until it starts again', async () => {
    const close = jest.fn();
    const { select, cache, registry } = start({}, { watcher: { close } });
    await select(1);
    await registry.close();
    await select(2);
    expect([keysOf(cache), close.mock.calls.length]).toEqual([[], 1]);
    await registry.start();
    await select(2);
    expect(keysOf(cache)).toEqual(['2']);
  });

  test('a load that began while the registry was closed is not stored', async () => {
    const { select, cache, registry } = start();
    const source = manualSource();
    await registry.close();
    const pending = select(1, source);
    await registry.start();
    source.calls[0].resolve('unwatched');
    await pending;
    expect(keysOf(cache)).toEqual([]);
  });

  test("the watcher's warnings come once, and its errors go to onError", () => {
    const { host, warnings, errors } = start();
    for (const message of ['a', 'a', 'b']) host.warn(reasonOf('none', message));
    host.error(boom);
    expect([warnings, errors]).toEqual([['a. Mend it.', 'b. Mend it.'], [boom]]);
  });
});

describe('a masked name', () => {
  /** `select(id, ['~a'], ['~b'])` is a load of two statements, which read those columns of one row. */
  function startMasked() {
    const context = start();
    const read = (endings) => {
      const masks = endings.length > 0 ? new Map([['@row', maskOf(endings)]]) : undefined;
      context.host.currentLoad().add({ names: ['@row'], masks });
    };
    const select = (id, statements, then = () => 'row') =>
      context.cache.getOrLoad(id, async () => (statements.forEach(read), then()));
    return { ...context, select };
  }
  const [A, B, WHOLE] = [['~a'], ['~b'], []];
  const written = (column) => ['@row', `@row~${column}`];

  test.each([
    ['a', ['b', 'none']],
    ['b', ['a', 'none']],
    ['c', ['a', 'b', 'both', 'none']],
  ])('gives way only to a write of what it lists: column %s', async (column, kept) => {
    const { select, cache, host } = startMasked();
    const loads = { a: [A], b: [B], both: [A, B], wholeLast: [A, WHOLE], wholeFirst: [WHOLE, A] };
    for (const [key, statements] of Object.entries(loads)) await select(key, statements);
    await cache.getOrLoad('none', () => (dependsOn('other'), 'value'));
    host.write(written(column));
    expect(keysOf(cache)).toEqual(kept);
  });

  test.each([
    ['a', false],
    ['b', true],
  ])('stays masked in a result that is made from its entry: column %s', async (column, isKept) => {
    const { select, cache, host } = startMasked();
    await select('inner', [A]);
    await cache.getOrLoad('from a hit', () => select('inner', [A]));
    await cache.getOrLoad('from a load', () => select('other', [A]));
    host.write(written(column));
    expect([cache.has('from a hit'), cache.has('from a load')]).toEqual([isKept, isKept]);
  });

  describe.each([
    ['a', false],
    ['b', true],
  ])('in a load, against column %s', (column, isKept) => {
    test('that is written meanwhile', async () => {
      const { select, cache, host } = startMasked();
      await select(1, [A], () => (host.write(written(column)), 'row'));
      expect(cache.has(1)).toBe(isKept);
    });

    test('that an open write has touched', async () => {
      const { select, cache, host } = startMasked();
      const write = host.beginWrite();
      write.touch(written(column));
      await select(1, [A]);
      expect(cache.has(1)).toBe(isKept);
      write.end(true);
    });

    test('whose write is rolled back meanwhile', async () => {
      const { select, cache, host } = startMasked();
      const write = host.beginWrite();
      write.touch(written(column));
      await select(1, [A], () => (write.end(false), 'row'));
      expect(cache.has(1)).toBe(isKept);
    });
  });
});

describe('an open write', () => {
  test.each([true, false])(
    'keeps what it touches from being served, stored or shared until its end (committed: %s)',
    async (committed) => {
      const { select, cache, host } = start();
      await Promise.all([select(1), select(2)]);
      const write = host.beginWrite();
      write.touch(['@1']);
      let runs = 0;
      const read = () => select(1, () => ++runs);
      expect([await Promise.all([read(), read()]), await read(), keysOf(cache)]).toEqual([
        [1, 2],
        3,
        ['2'],
      ]);
      write.end(committed);
      expect([await read(), await read()]).toEqual([4, 4]);
    },
  );

  test('wins over a load that began during it and ends after it', async () => {
    const { select, cache, host } = start();
    const [write, source] = [host.beginWrite(), manualSource()];
    write.touch(['@1']);
    const first = select(1, source);
    write.end(false);
    const late = select(1, () => 'committed');
    source.calls[0].resolve('rolled back');
    expect([await first, await late, cache.get(1)]).toEqual([
      'rolled back',
      'committed',
      'committed',
    ]);
  });

  test('that is rolled back gives its rows to nobody who joined its load meanwhile', async () => {
    const { select, host } = start();
    const [write, source] = [host.beginWrite(), manualSource()];
    write.touch(['@1']);
    const [inside, joined] = [select(1, source), select(1, () => 'committed')];
    write.end(false);
    source.calls[0].resolve('rolled back');
    expect([await inside, await joined]).toEqual(['rolled back', 'committed']);
  });

  test('that is rolled back gives its rows to nobody who joined before the write', async () => {
    const { select, host } = start();
    const source = manualSource();
    const [inside, joined] = [select(1, source), select(1, () => 'committed')];
    const write = host.beginWrite();
    write.touch(['@1']);
    write.end(false);
    source.calls[0].resolve('rolled back');
    expect([await inside, await joined]).toEqual(['rolled back', 'committed']);
  });

  test('keeps the loads around a touched one from being stored too', async () => {
    const { select, cache, host } = start();
    host.beginWrite().touch(['@1']);
    await select(2, () => select(1));
    expect(keysOf(cache)).toEqual([]);
  });

  test('of two on one name, the last to end counts, and one that has ended does nothing', async () => {
    const { select, cache, host } = start();
    const writes = [host.beginWrite(), host.beginWrite()];
    for (const write of [...writes, writes[0]]) write.touch(['@1']);
    writes[0].end(true);
    writes[0].end(true);
    await select(1);
    expect(cache.has(1)).toBe(false);
    writes[1].end(true);
    writes[1].touch(['@1']);
    await select(1);
    expect(cache.has(1)).toBe(true);
  });

  test('of very many names touches the whole database, until its end', async () => {
    const { select, cache, host } = start();
    await select(1);
    const write = host.beginWrite();
    write.touch(Array.from({ length: 100_001 }, (_, i) => `@row ${i}`));
    write.touch(['@more']);
    await select(2);
    expect(keysOf(cache)).toEqual([]);
    write.end(true);
    await select('row 1');
    expect(keysOf(cache)).toEqual(['row 1']);
  });
});

describe('a load from a snapshot began when that did', () => {
  test.each([
    ['@1', []],
    ['@other', ['1', '2']],
  ])('after a write of %s', async (name, stored) => {
    const { select, cache, host } = start();
    const snapshot = host.snapshot();
    host.write([name]);
    const old = () =>
      select(2, () =>
        select(1, () => (host.currentLoad().add({ since: snapshot.position }), 'old')),
      );
    const results = await Promise.all([old(), select(1, () => 'new')]);
    expect(results).toEqual(['old', stored.length > 0 ? 'old' : 'new']);
    expect(
      cache
        .getEntries()
        .filter(({ value }) => value === 'old')
        .map(({ key }) => key),
    ).toEqual(stored);
    snapshot.release();
  });

  test('a snapshot that is released twice costs another nothing', async () => {
    const { select, cache, host, registry } = start();
    const [kept, released] = [host.snapshot(), host.snapshot()];
    released.release();
    released.release();
    host.write(['@other']);
    await select(1, () => (host.currentLoad().add({ since: kept.position }), 'row'));
    kept.release();
    expect([cache.has(1), registry.engine.log.isHeld]).toEqual([true, false]);
  });
});

describe('an obstacle', () => {
  const { as, current: vary } = ambient();

  test.each([
    ['none', 'with both `vary` and a ttl', { vary, ttl: 10 }, {}, false],
    ['vary', 'with a ttl', { ttl: 10 }, {}, false],
    ['vary', 'with `vary`', { vary }, {}, true],
    ['ttl', 'with `vary`', { vary }, {}, false],
    ['ttl', 'with a ttl in defaults', {}, { ttl: 10 }, false],
    ['ttl', 'with an own ttl', { ttl: 10 }, {}, true],
  ])("'%s' %s", async (remedy, _, User, defaults, isCached) => {
    const { select, host, cache, warnings, registry } = start(User, { defaults });
    let runs = 0;
    const read = () =>
      select(1, () => (host.currentLoad()?.add(obstacleOf(remedy, 'of this')), ++runs));
    const page = () => registry.getCache('Page').getOrLoad(1, read);
    const results = await as('a', async () => [
      ...(await Promise.all([read(), read()])),
      await page(),
      await page(),
    ]);
    expect(results).toEqual(isCached ? [1, 1, 1, 1] : [1, 2, 3, 4]);
    expect(cache.getStats().bypasses).toBe(isCached ? 0 : 4);
    expect(warnings).toEqual(
      isCached ? [] : [expect.stringMatching(/User.*because of this\. Mend it\.$/)],
    );
  });

  test('a load that read nothing is uncached, unless it has an own ttl or a tag', async () => {
    const { cache, warnings } = start({}, { defaults: { ttl: 10 } });
    await cache.getOrLoad('nothing', () => 1);
    await cache.getOrLoad('ttl', () => 1, { ttl: 10 });
    await cache.getOrLoad('dependsOn', () => (dependsOn('a'), 1));
    expect([keysOf(cache), warnings]).toEqual([
      ['ttl', 'dependsOn'],
      [expect.stringContaining('`ttl`')],
    ]);
  });

  test('what is made from a value that its own ttl lets be cached lasts no longer', async () => {
    const { cache, registry, clock } = start({ ttl: 10 });
    const pages = registry.getCache('Page');
    await pages.getOrLoad(1, () => cache.getOrLoad(1, () => 'from an API'));
    expect(pages.explain(1)).toMatchObject({ cached: true, expiresAt: clock.time + 10 });
  });

  test('counts for each key of a bulk load', async () => {
    const { cache, host, database } = start(USER);
    const load = (remedy) => (ids) => {
      database.read('@users');
      if (remedy) host.currentLoad().add(obstacleOf(remedy));
      return ids.map((id) => ({ id }));
    };
    await cache.getMany([1, 2], load('none'));
    await cache.getMany([3, 4], load());
    expect(keysOf(cache)).toEqual(['3', '4']);
    host.write(['@users']);
    expect(keysOf(cache)).toEqual([]);
  });

  test("an error that may be its caller's own goes to nobody who joined", async () => {
    const { select, host } = start();
    const denied = select(
      1,
      () => (host.currentLoad().add(obstacleOf('vary')), Promise.reject(boom)),
    );
    const other = select(1);
    await expect(denied).rejects.toBe(boom);
    expect(await other).toBe('row');
  });

  test('`inspect` has the last word, and if it throws the call still succeeds', async () => {
    let value;
    const inspect = (load) =>
      value === 'odd' ? throws() : value === 'refused' && load.add(obstacleOf('none'));
    const { select, cache, errors } = start({}, { watcher: { inspect } });
    for (value of ['odd', 'refused', 'plain']) expect(await select(value, () => value)).toBe(value);
    expect([keysOf(cache), errors]).toEqual([['plain'], [boom]]);
  });
});

test('tracked types are served only while a lease is confirmed', async () => {
  const more = { caches: { Plain: { track: false } } };
  const { select, host, cache, registry, clock } = start(
    { ttl: 10, staleWhileRevalidate: 100 },
    more,
  );
  await select(1);
  registry.getCache('Plain').set(1, 1);
  const lease = host.lease();
  const state = () => [
    lease.isValid,
    cache.get(1) !== undefined,
    registry.getCache('Plain').has(1),
  ];
  expect(state()).toEqual([false, false, true]);
  for (const [change, isValid] of [
    [() => lease.renew(Infinity), true],
    [() => lease.renew(0), false],
    [() => lease.renew(60_000), true],
    [() => lease.revoke(), false],
  ]) {
    change();
    expect(state()).toEqual([isValid, isValid, true]);
  }
  clock.time += 10;
  expect(await select(1, () => 'not stale')).toBe('not stale');
});

describe('releaseWaiters lets each who waits run the method', () => {
  test.each([
    ['a load', (cache, load) => cache.getOrLoad(1, load)],
    [
      'a bulk load',
      async (cache, load) => (await cache.getMany([1], async () => [await load()]))[0],
    ],
  ])('of %s', async (_, read) => {
    const { cache, host, database } = start(USER);
    const gate = deferred();
    let reading;
    const first = read(
      cache,
      () => ((reading = host.currentLoad()), database.read('@1'), gate.promise),
    );
    expect(reading.isAwaited).toBe(false);
    const joined = ['a', 'b'].map((by) => read(cache, () => ({ id: 1, by })));
    await settle();
    for (const open of host.runningLoads()) if (open.isAwaited) open.releaseWaiters();
    expect((await Promise.all(joined)).map(({ by }) => by)).toEqual(['a', 'b']);
    gate.resolve({ id: 1, by: 'first' });
    expect([(await first).by, cache.get(1).by]).toEqual(['first', 'first']);
  });
});

describe('on a bus', () => {
  async function pair() {
    const bus = memoryBus();
    const [writer, reader] = [start({}, { bus }), start({}, { bus })];
    await Promise.all([writer.registry.start(), reader.select(1), reader.select(2)]);
    return {
      bus,
      writer,
      reader,
      left: async () => (await sync(writer, reader), keysOf(reader.cache)),
    };
  }

  test("a watcher's names travel like any other write", async () => {
    const { bus, writer, reader, left } = await pair();
    writer.host.write(['@1']);
    expect([await left(), reader.database.heard]).toEqual([['2'], ['@1']]);
    expect(reader.events.at(-1)).toEqual(['User invalidations 1 dependency remote']);
    writer.cache.delete(2);
    await left();
    const from = expect.any(String);
    expect(bus.payloads.map((payload) => JSON.parse(payload))).toEqual([
      { v: 3, from, n: 1, messages: [[{ kind: 'names', cause: 'dependency', names: ['@1'] }]] },
      { v: 3, from, n: 2, messages: [[{ kind: 'key', cause: 'delete', type: 'User', key: '2' }]] },
    ]);
  });

  test('a note that comes twice is heard once', async () => {
    const { bus, reader, left } = await pair();
    const notes = [];
    reader.host.peers.listen(throws);
    reader.host.peers.listen((note) => notes.push([note, keysOf(reader.cache)]));
    const sample =
      '{"v":3,"from":"x","messages":[[{"kind":"names","cause":"dependency","names":["@1"]}]],"notes":[{"n":1,"body":{"at":5}}]}';
    bus.payloads.push(sample, sample);
    expect([await left(), notes]).toEqual([['2'], [[{ at: 5 }, ['2']]]]);
    expect([reader.warnings, reader.errors]).toEqual([[], [boom]]);
  });

  test('notes keep their order, and come after the writes before them', async () => {
    const { writer, reader, left } = await pair();
    const notes = [];
    reader.host.peers.listen((note, sentAfter) =>
      notes.push([note, reader.cache.has(1), sentAfter <= saidAt]),
    );
    const saidAt = performance.now();
    writer.host.write(['@1']);
    writer.host.peers.send('first');
    writer.host.peers.send('second');
    await left();
    expect(notes).toEqual([
      ['first', false, true],
      ['second', false, true],
    ]);
    expect([writer.host.peers.namespace, start().host.peers]).toEqual(['memory', undefined]);
  });

  test.each([
    ['a quiet write', (host) => host.write(['@1'], { quiet: true }), ['1', '2']],
    ['an open write', (_, write) => write.touch(['@1']), ['1', '2']],
    ['its rollback', (_, write) => (write.touch(['@1']), write.end(false)), ['1', '2']],
    ['its commit', (_, write) => (write.touch(['@1']), write.end(true)), ['2']],
    ['an unknown outcome', (_, write) => (write.touch(['@1']), write.tellOthers()), ['2']],
  ])('after %s, the others keep what they should', async (_, act, kept) => {
    const { writer, left } = await pair();
    act(writer.host, writer.host.beginWrite());
    expect(await left()).toEqual(kept);
  });

  test('a failed transaction of the cache, and a close, tell the others of no names', async () => {
    const { bus, writer, left } = await pair();
    const open = openTransaction(writer.registry);
    open.run(() => writer.cache.delete(9));
    await open.rollback();
    expect(await left()).toEqual(['1', '2']);
    await writer.registry.close();
    expect(bus.payloads.map((payload) => JSON.parse(payload).messages)).toEqual([
      [[{ kind: 'key', cause: 'rollback', type: 'User', key: '9' }]],
    ]);
  });

  test('after a message that cannot be read, the watcher hears that anything may have changed', async () => {
    const { bus, reader, left } = await pair();
    bus.payloads.push('{"v":2,"messages":[]}');
    expect([await left(), reader.database.heard]).toEqual([[], [DATABASE]]);
  });
});
