// Work that would be in vain is left out: storing what is not used, and walking what cannot be copied.
import { expect, test } from '@jest/globals';
import { Cached, CacheTimeoutError } from 'nestjs-lru-cache';
import { fakeDatabase } from '../core/fake-database.js';
import { deferred } from '../support/harness.js';
import { serviceWith } from '../support/nest.js';

const NOT_PAID = expect.stringContaining('only a sample is stored');

/** A watched method, whose source takes the time that `source` adds to the clock. */
async function watched(options = {}, source = (id, _clock) => id) {
  const database = fakeDatabase();
  const started = await serviceWith(
    Cached('User'),
    async (id) => (database.read(`@${id}`), source(id, started.clock)),
    { database, caches: { User: { maxSize: 0, ttl: '1d', ...options } } },
  );
  let last = 0;
  return {
    ...started,
    database,
    /** Gives how many of them were stored. */
    async callNew(count) {
      const before = started.cache.getSize();
      for (let i = 0; i < count; i++) expect(await started.call(++last)).toBe(last);
      return started.cache.getSize() - before;
    },
  };
}

test('a watched method whose calls never repeat stores only a sample, and the report says why', async () => {
  const { callNew, registry } = await watched();
  expect(await callNew(500)).toBe(500);
  await callNew(100);
  expect(await callNew(640)).toBe(20);
  const report = registry.getReport();
  expect(report.methods[0]).toMatchObject({ calls: 1240, notStored: [{ reason: NOT_PAID }] });
  expect(String(report)).toContain('argument 1 had 40 values');
});

test('so does one whose results are written before they are used', async () => {
  const { call, database, registry } = await watched();
  for (let i = 0; i < 2000; i++) await call(1).then(() => database.host.write(['@1']));
  const [line] = registry.getReport().methods;
  expect(line.removed.invalidated).toBeLessThan(600);
  expect(line.notStored).toMatchObject([{ reason: NOT_PAID }]);
});

test('it stores all again once its calls repeat', async () => {
  const { callNew, call, method } = await watched();
  await callNew(1000);
  const pass = async () => {
    method.mockClear();
    for (let id = 5000; id < 5200; id++) await call(id);
    return method.mock.calls.length;
  };
  const loads = [];
  for (let i = 0; i < 6; i++) loads.push(await pass());
  expect([loads[0], loads.at(-1)]).toEqual([200, 0]);
});

test('callers at the same time still share a load, from the second on', async () => {
  const gate = deferred();
  const { callNew, call, method } = await watched({}, (id) => (id < 0 ? gate.promise : id));
  await callNew(1000);
  method.mockClear();
  const calls = Array.from({ length: 50 }, () => call(-1));
  gate.resolve('shared');
  expect(new Set(await Promise.all(calls))).toEqual(new Set(['shared']));
  expect(method.mock.calls.length).toBeLessThanOrEqual(2);
});

test('`loadTimeout` holds for a call that is not stored', async () => {
  const never = deferred().promise;
  const { callNew, call, cache } = await watched({ loadTimeout: 20 }, (id) =>
    id < 0 ? never : id,
  );
  await callNew(1000);
  const { bypasses } = cache.getStats();
  for (const id of [-1, -2]) await expect(call(id)).rejects.toThrow(CacheTimeoutError);
  expect(cache.getStats().bypasses).toBeGreaterThan(bypasses);
});

test.each([
  ['is slow', {}, (id, clock) => ((clock.time += 40), id)],
  ['may be served stale', { staleIfError: '1m' }, undefined],
  ['is not tracked', { track: false }, undefined],
])('a method that %s stores every result', async (_, options, source) => {
  const { callNew } = await watched(options, source);
  expect(await callNew(1000)).toBe(1000);
});

test('a result that was too large to copy is looked at again only now and then', async () => {
  let length = 40_000;
  const { call, cache, method } = await serviceWith(Cached('User'), async (id) =>
    Array.from({ length: id === 'all' ? length : 1 }, () => ({})),
  );
  for (let i = 0; i < 10; i++) expect(await call('all')).toHaveLength(40_000);
  await call('one');
  expect(cache.getStats()).toMatchObject({ loads: 2, bypasses: 10, size: 1 });
  length = 2;
  for (let i = 0; i < 40; i++) await call('all');
  method.mockClear();
  expect([(await call('all')).length, method.mock.calls.length]).toEqual([2, 0]);
});
