// Several registries on a simulated bus and database, through delays, pauses, lost links, joins and kills.
import { delay, reset, running, runUntil, schedule, time } from './virtual-time.js';
import assert from 'node:assert/strict';
import { CacheRegistry } from 'nestjs-lru-cache/core';
import { fakeDatabase } from '../core/fake-database.js';
import { Scheduler } from '../properties/simulated-database.js';
import { LinkDown, SimulatedBus } from './simulated-bus.js';

const LEASE_MS = 250;
const DURATION_MS = 5000;
const ROWS = [0, 1, 2, 3];
/** Rows are in the watched database, and are read by a tracked method or a query. Items are evicted by hand. */
const KINDS = ['row', 'item'];

/** One running instance of an app. */
class Instance {
  pausedUntil = 0;
  isDead = false;
  skew = { monotonic: 0, wall: 0 };
  /** When its link was last cut. */
  cutAt = -Infinity;
  link;

  constructor(private world) {
    const { random, bus, failures } = world;
    this.shuffle = () => random.below(1000);
    // Some only write, some only read, and some come to life now and then.
    this.tasks = random.pick([
      ['read'],
      ['write'],
      ['write'],
      ['read', 'read', 'read', 'write'],
      ['read', 'read', 'write'],
    ]);
    this.isShaky = random.oneIn(2);
    this.pace = random.pick([8, 30, 30, 400]);
    this.database = fakeDatabase();
    running.run(this, () => {
      this.registry = new CacheRegistry({
        database: this.database,
        bus: bus.endFor(this),
        caches: { item: { track: false } },
        onError: (error) =>
          error instanceof LinkDown || /not answered/.test(error.message) || failures.push(error),
        onWarning: (message) => failures.push(new Error(message)),
      });
      void this.registry.start();
      void this.work().catch((error) => failures.push(error));
    });
  }

  async work() {
    const { random, failures } = this.world;
    await delay(random.oneIn(2) ? 0 : random.below(2500), this);
    for (;;) {
      const task = this[random.pick(this.tasks)](random.pick(KINDS), random.below(this.world.rows));
      void task.catch((error) => failures.push(error));
      // A peer that stands still again and again leaves the others alone for a while.
      if (this.isShaky && random.below(600) < Math.min(this.pace, 100)) this.pause();
      await delay(random.below(this.pace), this);
    }
  }

  /** A trip to the database, which runs `work` there. */
  async trip(work) {
    const { random } = this.world;
    await delay(random.oneIn(25) ? random.below(400) : random.below(3));
    const result = work();
    await delay(random.oneIn(10) ? random.below(60) : random.below(3), this);
    return result;
  }

  async read(kind, id) {
    const { world, database } = this;
    const record = world.records[kind][id];
    const [floor, askedAt] = [record.floor, time()];
    const asQuery = kind === 'row' && world.random.oneIn(2);
    const load = async () => (
      kind === 'row' && database.read(`@${id}`),
      this.trip(() => record.version)
    );
    const version = await (asQuery
      ? this.query(id, record)
      : this.registry.getCache(kind).getOrLoad(id, load));
    world.counts.reads++;
    if (time() === askedAt) world.counts.hits++;
    assert.ok(
      version >= floor,
      `At ${askedAt}, ${kind} ${id} was read as ${version} after ${floor}.`,
    );
  }

  query(id, record) {
    return this.registry.cachedQueries(async () => {
      const caller = this.database.host.currentCaller();
      const kept = caller.find(`q${id}`, { scope: '@', noteUse() {} });
      if (kept !== undefined) return kept.version;
      const pending = caller.begin(`q${id}`, 'a query', () => []);
      const version = await this.trip(() => record.version);
      pending.add({ names: ['@', `@${id}`] });
      pending.end({ version, bytes: 1 });
      return version;
    });
  }

  async write(kind, id) {
    const record = this.world.records[kind][id];
    const [beganAt, wasCutOff] = [time(), this.isCutOff];
    const version = await (kind === 'row' ? this.commit(id, record) : this.evict(id, record));
    // The stated limit: a writer that loses the bus cannot tell the others.
    if (wasCutOff || this.isCutOff || this.cutAt >= beganAt) return;
    record.floor = Math.max(record.floor, version);
    this.world.counts.writes++;
    // With the write perhaps still in the process.
    if (this.isShaky && this.world.random.oneIn(6)) this.pause();
  }

  /** As the watcher does it. */
  async commit(id, record) {
    const { host } = this.database;
    const [names, beganAt] = [[`@${id}`], time()];
    const wasCutOff = this.isCutOff;
    const intent = host.intend(names);
    await intent.heard;
    const version = await this.trip(() => {
      // The next holder of a lock sees the commit now, before its writer does.
      const isAnnounced = !wasCutOff && this.cutAt < beganAt && time() - beganAt < LEASE_MS - 10;
      if (isAnnounced) record.floor = record.version + 1;
      return ++record.version;
    });
    host.write(names);
    if (!intent.end()) await host.acknowledged();
    return version;
  }

  evict(id, record) {
    return this.registry.transaction(async () => {
      const version = await this.trip(() => ++record.version);
      this.registry.getCache('item').delete(id);
      return version;
    });
  }

  get isCutOff() {
    return (
      this.link?.session?.isSilent ||
      (this.registry.getHealth().bus.status === 'down' && time() - this.cutAt < 5000)
    );
  }

  pause() {
    const { random } = this.world;
    const ms = random.pick([60, 200, 300, 900, 1500]);
    if (this.pausedUntil > time()) return;
    this.pausedUntil = time() + ms;
    if (random.oneIn(3)) this.skew[random.pick(['monotonic', 'wall'])] += ms;
  }

  cut() {
    this.cutAt = time();
    this.link?.cut(this.world.random.pick([0, 5, 400, 1500]), this.world.random.pick([0, 50, 600]));
  }

  kill() {
    this.isDead = true;
    schedule(this.world.random.below(100), undefined, () => this.link?.close());
  }
}

/** Runs one seeded history, and throws at the first old read. Gives its counts. */
export async function simulate(seed) {
  const random = new Scheduler(seed);
  const records = Object.fromEntries(
    KINDS.map((kind) => [kind, ROWS.map(() => ({ version: 0, floor: 0 }))]),
  );
  const counts = { reads: 0, hits: 0, writes: 0 };
  const world = {
    rows: random.pick([1, 2, 4]),
    random,
    records,
    counts,
    failures: [],
    bus: new SimulatedBus(random, random.oneIn(2), random.pick([40, 40, 3])),
  };
  const instances = Array.from({ length: 1 + random.below(3) }, () => new Instance(world));
  const end = time() + DURATION_MS;
  try {
    while (time() < end) {
      await runUntil(time() + random.below(500));
      if (world.failures.length > 0) throw world.failures[0];
      const alive = instances.filter(({ isDead }) => !isDead);
      const event = random.pick(['pause', 'pause', 'cut', 'kill', 'join', 'nothing']);
      if (alive.length === 0 || (event === 'join' && alive.length < 4))
        instances.push(new Instance(world));
      else random.pick(alive)[event]?.();
    }
  } catch (error) {
    throw new Error(`Simulation ${seed} failed: ${error.message}`, { cause: error });
  } finally {
    for (const instance of instances) instance.isDead = true;
    reset();
  }
  return counts;
}
