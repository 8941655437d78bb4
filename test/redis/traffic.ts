import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from '@jest/globals';
import { redisBus, redisStore } from 'nestjs-lru-cache/redis';
import { afterTest, until } from '../support/harness.js';
import { instance, sync } from '../support/instances.js';

export const MAX_STALENESS = 2000;
const IDS = Array.from({ length: 300 }, (_, id) => id);

/**
 * Two fleets of three instances, one with a store, in which all read every row all the time and
 * take turns to write. A row is written only once in a run, so nothing mends a lost invalidation.
 * @param seconds - How long the writes are spread over.
 */
export async function startTraffic(where, seconds = 6) {
  const fleets = [await startFleet(where, false, seconds), await startFleet(where, true, seconds)];
  await until(() => fleets.every((fleet) => fleet.writtenAt.size >= 5));
  const instances = () => fleets.flatMap((fleet) => fleet.instances);
  return {
    instances,
    /** One more instance in each fleet, as a deployment brings. */
    join: () => Promise.all(fleets.map((fleet) => fleet.join())),
    /**
     * Makes a fault that shuts the writers out while no write is on its way. Staleness counts from the last proof, and
     * a write that a busy process has held back may be older than that.
     */
    async betweenWrites(fault) {
      for (const fleet of fleets) fleet.isPaused = true;
      await sync(...instances());
      await fault();
      for (const fleet of fleets) fleet.isPaused = false;
    },
    /** Goes on until writes made from now on are overdue, and checks every read so far. */
    async check() {
      const before = fleets.map(({ writtenAt }) => writtenAt.size);
      await sleep(MAX_STALENESS + 800);
      await Promise.all(fleets.map((fleet) => fleet.readAll()));
      for (const [i, { failures, stalest, writtenAt }] of fleets.entries()) {
        expect(failures).toEqual([]);
        expect(stalest).toBeLessThanOrEqual(MAX_STALENESS);
        expect(writtenAt.size).toBeGreaterThan(before[i] + 5);
      }
    },
    /** Every instance is back on the bus, and serves the present rows from memory. */
    async checkRecovery() {
      await Promise.all(fleets.map((fleet) => fleet.stop()));
      for (const fleet of fleets) {
        await sync(...fleet.instances, ...fleet.instances);
        for (const { cache } of fleet.instances) {
          await until(async () => (await cache.getMany(IDS, fleet.load), cache.has(0)));
          expect(await cache.getMany(IDS, fleet.load)).toEqual(await fleet.load(IDS));
        }
      }
    },
  };
}

async function startFleet(where, hasStore, seconds) {
  const target = { ...where, namespace: hasStore ? 'with a store' : 'bus only' };
  let isRunning = true;
  const loops = [];
  const repeat = (ms, step) =>
    loops.push(
      (async () => {
        for (; isRunning; await sleep(ms))
          await step().catch((error) => fleet.failures.push(error));
      })(),
    );

  async function read({ cache }) {
    const askedAt = performance.now();
    for (const { id, isNew } of await cache.getMany(IDS, fleet.load)) {
      const age = isNew ? 0 : askedAt - (fleet.writtenAt.get(id) ?? Infinity);
      fleet.stalest = Math.max(fleet.stalest, Math.round(age));
    }
  }

  const fleet = {
    instances: [],
    failures: [],
    writtenAt: new Map(),
    stalest: 0,
    isPaused: false,
    load: async (ids) => ids.map((id) => ({ id, isNew: fleet.writtenAt.has(id) })),
    readAll: () => Promise.all(fleet.instances.map(read)),
    stop: () => ((isRunning = false), Promise.all(loops)),
    async join() {
      const joined = await instance(
        {
          ttl: '1h',
          primaryKey: (row) => row.id,
          store: hasStore ? redisStore({ ...target, lease: 100 }) : undefined,
        },
        { bus: redisBus({ ...target, maxStaleness: MAX_STALENESS }) },
      );
      afterTest(fleet.stop);
      fleet.instances.push(joined);
      await read(joined);
      repeat(150, () => read(joined));
    },
  };
  for (let i = 0; i < 3; i++) await fleet.join();
  await sync(...fleet.instances);
  repeat((1000 * seconds) / IDS.length, async () => {
    const id = fleet.writtenAt.size;
    if (id === IDS.length || fleet.isPaused) return;
    fleet.writtenAt.set(id, performance.now());
    fleet.instances[id % fleet.instances.length].cache.delete(id);
  });
  return fleet;
}
