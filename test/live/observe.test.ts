// A live result by hand, on any data source.
import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, jest, test } from '@jest/globals';
import { BehaviorSubject, EMPTY, of } from 'rxjs';
import { Cached, CacheConfigError, CacheEvict, dependsOn, LiveResults } from 'nestjs-lru-cache';
import { fakeDatabase, obstacleOf } from '../core/fake-database.js';
import { memoryBus } from '../core/memory-bus.js';
import {
  afterTest,
  boom,
  collectGarbage,
  deferred,
  manualSource,
  openTransaction,
  settle,
  until,
} from '../support/harness.js';
import { startApp } from '../support/nest.js';
import { follow } from './support.js';

async function start(options = {}) {
  const rows = new Map([[1, 'a']]);
  const counts = { loads: 0 };
  class Users {
    @Cached('User') async find(id) {
      counts.loads++;
      await settle();
      return rows.get(id);
    }
    @CacheEvict('User') async rename(id, name) {
      rows.set(id, name);
    }
  }
  const started = await startApp([Users], options);
  const live = started.app.get(LiveResults);
  const { subscribers } = started.registry.engine;
  return {
    ...started,
    live,
    rows,
    counts,
    follow: (work, more?) => follow(live.observe(work, more)),
    quiet: () => until(() => [...subscribers.all].every(({ state }) => state === 'waiting')),
  };
}

function useFakeTimers() {
  jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'performance', 'Date'] });
  afterTest(() => jest.useRealTimers());
  return (ms) => jest.advanceTimersByTimeAsync(ms);
}

test.each([
  ['on', { mode: 'on' }],
  ['shadow', { mode: 'shadow' }],
  ['off', { mode: 'off' }],
  ['disabled', { enabled: false }],
  ['on, with no room for the entry', { defaults: { ttl: 0 } }],
])(
  'it follows a cached method, and sends no value twice, where the cache is %s',
  async (_, options) => {
    const { follow, service, quiet } = await start(options);
    const { values } = follow(() => service.find(1));
    for (const name of ['a', 'b', 'b', 'c']) await quiet().then(() => service.rename(1, name));
    await quiet();
    expect(values).toEqual(['a', 'b', 'c']);
  },
);

test.each([
  ['a set', ({ cache }) => cache.get(1), ({ cache }) => cache.set(1, 'new')],
  ['a delete', ({ cache }) => cache.peek(2), ({ cache }) => cache.delete(2)],
  ['a list of entries', ({ cache }) => cache.getEntries(), ({ cache }) => cache.set(9, 9)],
  ['a clear', ({ cache }) => cache.has(2), ({ registry }) => registry.clearAllCaches()],
  ['a refresh', ({ cache }) => cache.get(2), ({ cache }) => cache.refresh(2, () => 'new')],
  [
    'a tag',
    ({ rows }) => (dependsOn('t'), rows.size),
    ({ registry, rows }) => (rows.clear(), registry.invalidateTags('t')),
  ],
])('it follows %s, and no other write', async (_, read, write) => {
  const app = await start();
  app.cache.set(2, 'old');
  const { values } = app.follow(() => read(app));
  await app.quiet();
  app.registry.getCache('Other').set(1, 1);
  await app.quiet();
  expect(app.registry.getReport().live).toEqual({ subscribers: 1, runs: 1 });
  await write(app);
  await app.quiet();
  expect(values.slice(1)).toEqual([read(app)]);
  expect(values[1]).not.toEqual(values[0]);
});

test('it follows an entry that has been evicted', async () => {
  const { follow, service, quiet, cache } = await start({ defaults: { maxSize: 1 } });
  const { values } = follow(() => service.find(1));
  await quiet();
  cache.set(2, 'other');
  await service.rename(1, 'b').then(quiet);
  expect(values).toEqual(['a', 'b']);
});

test('any number of writes during a run lead to one more', async () => {
  const [{ follow, cache, quiet }, source] = [await start(), manualSource()];
  const { values } = follow(() => source(cache.get(1)));
  await settle();
  for (const n of [1, 2, 3]) cache.set(1, n);
  source.calls[0].resolve('first');
  await settle();
  source.calls[1].resolve('second');
  await quiet();
  expect([values, source.calls.map(({ args }) => args[0])]).toEqual([
    ['first', 'second'],
    [undefined, 3],
  ]);
});

test('a write by the subscriber itself counts', async () => {
  const { live, cache, quiet } = await start();
  const seen = [];
  live.observe(() => cache.get(1) ?? 0).subscribe((n) => seen.push(n) < 3 && cache.set(1, n + 1));
  await quiet();
  expect(seen).toEqual([0, 1, 2]);
});

test("it runs at a transaction's end, and sends nothing that is rolled back", async () => {
  const { follow, registry, service, rows, quiet } = await start();
  const { values } = follow(() => service.find(1));
  for (const [name, end] of [
    ['lost', 'rollback'],
    ['kept', 'commit'],
  ]) {
    await quiet();
    const transaction = openTransaction(registry);
    await transaction.run(() => service.rename(1, name)).then(quiet);
    if (end === 'rollback') rows.set(1, 'a');
    await transaction[end]();
  }
  await quiet();
  expect(values).toEqual(['a', 'kept']);
});

test("each run has the subscriber's context, but not its transaction", async () => {
  const [{ follow, registry, cache, quiet }, user] = [await start(), new AsyncLocalStorage()];
  const transaction = openTransaction(registry);
  const { values } = transaction.run(() => {
    cache.set(1, 'private');
    return user.run('ann', () => follow(() => [user.getStore(), cache.get(1), cache.get(2)]));
  });
  await quiet();
  user.run('bob', () => cache.set(2, 'shared'));
  await quiet();
  expect(values).toEqual([
    ['ann', undefined, undefined],
    ['ann', undefined, 'shared'],
  ]);
  await transaction.rollback();
});

test('a thousand subscribers of one method cost one load for a write', async () => {
  const { follow, service, quiet, counts } = await start();
  const all = Array.from({ length: 1000 }, () => follow(() => service.find(1)));
  await quiet();
  await service.rename(1, 'b').then(quiet);
  expect([counts.loads, new Set(all.map(({ values }) => values.join()))]).toEqual([
    2,
    new Set(['a,b']),
  ]);
});

test('only `maxLiveRuns` run at once, and one that hangs ends its stream in time', async () => {
  const [{ follow }, source] = [await start({ maxLiveRuns: 2 }), manualSource()];
  const advance = useFakeTimers();
  const all = Array.from({ length: 6 }, () => follow(source));
  await settle();
  expect(source.calls).toHaveLength(2);
  all[2].unsubscribe();
  source.calls[0].resolve(1);
  await settle();
  expect(source.calls).toHaveLength(3);
  await advance(30_000);
  expect(source.calls).toHaveLength(5);
  expect(all[1].error.message).toContain('a run took over 30 s');
});

test('what the cache cannot see shows after the ttl, which is a minute by default', async () => {
  const { follow } = await start();
  const advance = useFakeTimers();
  let n = 0;
  const all = [undefined, { ttl: '20s' }, { ttl: Infinity }].map((it) => follow(() => n, it));
  for (const ms of [0, 20_000, 40_000]) await advance(ms).then(() => n++);
  expect(all.map(({ values }) => values)).toEqual([[0, 2], [0, 1, 2], [0]]);
});

test('it runs again when a value that it read expires, and takes no stale one', async () => {
  const options = { defaults: { ttl: 5000, staleWhileRevalidate: '1h' } };
  const { follow, service, rows, clock, quiet } = await start(options);
  await service.find(1);
  const advance = useFakeTimers();
  const { values } = follow(() => service.find(1));
  await settle();
  rows.set(1, 'behind');
  clock.time += 5000;
  await advance(5000);
  jest.useRealTimers();
  await quiet();
  expect(values).toEqual(['a', 'behind']);
});

test('a run that the cache cannot vouch for is repeated, at longer and longer pauses', async () => {
  const database = fakeDatabase();
  const { follow } = await start({ database, bus: false });
  const advance = useFakeTimers();
  let runs = 0;
  follow(() => (database.read('@a'), database.host.currentLoad().add(obstacleOf('none')), ++runs));
  await advance(5000);
  expect(runs).toBe(5);
  database.host.write(['@a']);
  await advance(49);
  expect(runs).toBe(5);
  await advance(1);
  expect(runs).toBe(6);
});

test("it follows another instance's write, and a gap in the bus", async () => {
  const options = { bus: memoryBus(), consistency: 'eventual' };
  const [here, there] = [await start(options), await start(options)];
  const { values } = here.follow(() => here.service.find(1));
  await here.quiet();
  here.rows.set(1, 'b');
  await there.service.rename(1, 'b');
  for (const { registry } of [there, here]) await registry.sync();
  await here.quiet();
  here.rows.set(1, 'c');
  for (const link of here.registry.wiring.buses.links) link.gap();
  await here.quiet();
  expect(values).toEqual(['a', 'b', 'c']);
});

test('a value is compared with a copy of the last, and one with no copy is always sent', async () => {
  const { follow, cache, quiet } = await start();
  class Secret {
    #n;
    constructor(n) {
      this.#n = n;
    }
    n = () => this.#n;
  }
  const list = [];
  const changed = follow(() => (cache.get(1), list.push(1), list));
  const equal = follow(() => (cache.get(1), of({ at: new Date(0) })));
  const hidden = follow(() => new Secret(cache.get(1)));
  await quiet();
  cache.set(1, 1);
  await quiet();
  expect([changed, equal, hidden].map(({ values }) => values.length)).toEqual([2, 1, 2]);
});

test.each([
  ['properties', (ids) => Object.fromEntries(ids.map((id) => [id, 1]))],
  ['a set', (ids) => new Set(ids)],
])('a new order of %s is a new value', async (_, make) => {
  const { follow, cache, quiet } = await start();
  const { values } = follow(() => make(cache.get(1) ?? ['a', 'b']));
  for (const ids of [
    ['a', 'b'],
    ['b', 'a'],
  ])
    await quiet().then(() => cache.set(1, ids));
  await quiet();
  expect(values).toHaveLength(2);
});

test('what an open transaction has loaded is not sent, since that may have written its source', async () => {
  const { follow, registry, service, rows, cache, quiet } = await start();
  const transaction = openTransaction(registry);
  rows.set(1, 'lost');
  await transaction.run(() => service.find(1));
  rows.set(1, 'a');
  const [loading, peeking] = [follow(() => service.find(1)), follow(() => cache.get(1))];
  await quiet();
  expect([loading.values, peeking.values]).toEqual([['a'], []]);
  await transaction.rollback();
  await until(() => peeking.values.length > 0);
  expect(peeking.values).not.toContain('lost');
});

test('work that handles a failed transaction of its own comes to rest', async () => {
  const { follow, registry, service, quiet } = await start();
  const failing = () => service.find(1).then(() => Promise.reject(boom));
  const { values } = follow(() => registry.transaction(failing).catch(() => 'none'));
  await quiet();
  expect([values, registry.getReport().live.runs]).toEqual([['none'], 2]);
});

test('runs that follow each other without a pause let timers run', async () => {
  const { live, cache } = await start();
  let [hasRun, last] = [false, 0];
  setTimeout(() => (hasRun = true));
  live
    .observe(() => cache.get(1) ?? 0)
    .subscribe((n) => hasRun || (last = n) > 5000 || cache.set(1, n + 1));
  await until(() => hasRun);
  expect(last).toBeLessThan(5000);
});

test('an Observable must give a value, and is let go with its subscriber', async () => {
  const [{ follow, quiet, registry }, endless] = [await start(), new BehaviorSubject(1)];
  const [empty, waiting] = [follow(() => EMPTY), follow(() => endless)];
  await settle();
  waiting.unsubscribe();
  await settle().then(quiet);
  expect([empty.error.message, endless.observed, registry.engine.log.isHeld]).toEqual([
    expect.stringContaining('without a value'),
    false,
    false,
  ]);
});

test('an error ends the stream', async () => {
  const { follow, cache, quiet, registry } = await start();
  const stream = follow(async () => cache.get(1) === undefined || Promise.reject(boom));
  await quiet();
  cache.set(1, 1);
  await quiet();
  expect([stream.values, stream.error, registry.getReport().live.subscribers]).toEqual([
    [true],
    boom,
    0,
  ]);
});

test.each([
  ['a set', ({ cache }) => cache.set(1, 1)],
  ['a refresh', ({ cache }) => cache.refresh(1, () => 1)],
  ['a write method', ({ service }) => service.rename(1, 'b')],
  ['a write inside a load', ({ cache }) => cache.getOrLoad(1, () => cache.delete(2))],
])('work that makes %s is an error', async (_, write) => {
  const app = await start();
  const stream = app.follow(() => write(app));
  await app.quiet();
  expect([stream.values, stream.error]).toEqual([[], expect.any(CacheConfigError)]);
  expect(stream.error.message).toContain('LiveResults.observe: a live result writes');
});

test('bad arguments are refused', async () => {
  const { live } = await start();
  expect(() => live.observe(Promise.resolve())).toThrow('the work must be a function');
  expect(() => live.observe(() => 1, { ttl: 0 })).toThrow('`ttl` must be');
  await expect(start({ maxLiveRuns: 0 })).rejects.toThrow('`maxLiveRuns` must be');
});

test('unsubscribing frees everything, also during a run', async () => {
  const { follow, cache, quiet, registry } = await start();
  const gate = deferred();
  const held = [undefined, gate.promise].map((wait) => {
    const big = {};
    return { ref: new WeakRef(big), stream: follow(async () => [cache.get(1), big, await wait]) };
  });
  await settle();
  for (const { stream } of held) stream.unsubscribe();
  gate.resolve();
  await quiet();
  expect(held.map(({ stream }) => stream.values.splice(0).length)).toEqual([1, 0]);
  const refs = held.splice(0).map(({ ref }) => ref);
  await collectGarbage();
  const { subscribers, log } = registry.engine;
  expect([refs.map((ref) => ref.deref()), subscribers.byName.size, log.isHeld]).toEqual([
    [undefined, undefined],
    0,
    false,
  ]);
});

test('closing the app completes all streams, and those that come later', async () => {
  const { follow, app, quiet, registry } = await start();
  const early = follow(() => 1);
  await quiet();
  expect(String(registry.getReport())).toContain('Live results: 1 subscribers, 1 runs.');
  await app.close();
  expect([early, follow(() => 1)]).toMatchObject([
    { values: [1], isComplete: true },
    { values: [], isComplete: true },
  ]);
});
