import { running, runUntil, time } from './virtual-time.js';
import { expect, test } from '@jest/globals';
import { CacheRegistry } from 'nestjs-lru-cache/core';
import { Scheduler } from '../properties/simulated-database.js';
import { SimulatedBus } from './simulated-bus.js';

const pass = (ms) => runUntil(time() + ms);

/** Instances on an on-demand bus that takes a millisecond, and has counted its payloads. */
function world() {
  const bus = Object.assign(new SimulatedBus(new Scheduler(1), true), {
    latency: () => 1,
    sent: 0,
  });
  const { broadcast } = bus;
  bus.broadcast = (...args) => (bus.sent++, broadcast.apply(bus, args));
  function join() {
    const process = { skew: { monotonic: 0, wall: 0 } };
    const registry = running.run(
      process,
      () => new CacheRegistry({ bus: bus.endFor(process), onError() {} }),
    );
    const cache = registry.getCache('Session');
    /** Gives the result of a call, and how long it took. */
    async function timed(call) {
      const since = time();
      const done = call().then((result) => ({ result, ms: time() - since }));
      await pass(2000);
      return done;
    }
    return {
      registry,
      cache,
      process,
      read: async (key) => (await timed(() => cache.getOrLoad(key, async () => 'loaded'))).result,
      evict: async (key) =>
        (await timed(() => registry.transaction(async () => cache.delete(key)))).ms,
    };
  }
  return { bus, join };
}

test('an idle instance soon sends nothing, and in time closes its connection', async () => {
  const { bus, join } = world();
  await join().read(1);
  await pass(10_000);
  const { sent } = bus;
  await pass(60_000);
  expect([sent > 0, bus.sent, bus.links.size]).toEqual([true, sent, 1]);
  await pass(60_000);
  expect([bus.sent, bus.links.size]).toEqual([sent, 0]);
});

test('one with a listener stays connected', async () => {
  const { bus, join } = world();
  const { registry, read } = join();
  registry.registerCacheChangedHandler(() => {});
  await read(1);
  await pass(600_000);
  expect(bus.links.size).toBe(1);
});

test.each([
  ['is served to a lone instance', false, 'given'],
  ['is not, if another may have deleted it', true, 'loaded'],
])('after an idle time, a value that was set %s', async (_, hasPeer, expected) => {
  const { join } = world();
  const { cache, read } = join();
  cache.set(1, 'given');
  await pass(130_000);
  if (hasPeer) await join().evict(1);
  expect(await read(1)).toBe(expected);
});

test('a write waits for nothing alone, for one trip with a reader, and for one lease at most, once, after a fault', async () => {
  const { join } = world();
  const [writer, reader] = [join(), join()];
  await writer.evict(1);
  expect(await writer.evict(1)).toBe(0);
  await reader.read(1);
  expect(await writer.evict(1)).toBeLessThanOrEqual(5);
  reader.process.isDead = true;
  const afterKill = await writer.evict(1);
  expect([afterKill > 5, afterKill <= 255, await writer.evict(1)]).toEqual([true, true, 0]);
  writer.process.link.cut(0, 60_000);
  await pass(1);
  expect(await writer.evict(1)).toBeLessThanOrEqual(250);
  expect(await writer.evict(1)).toBe(0);
});

// The random histories meet this too seldom.
test('a claim to be alone that comes back late spares no write its wait', async () => {
  const { bus, join } = world();
  const writer = join();
  await writer.evict(1);
  bus.latency = () => 150;
  await pass(1000);
  expect(await writer.evict(1)).toBeGreaterThan(0);
});
