import assert from 'node:assert/strict';
import { CacheRegistry } from 'nestjs-lru-cache';
import { AppBinding } from '../../src/nest/binding/app-binding.js';
import { checkInvariants, mirrorOf } from '../support/invariants.js';
import {
  Denial,
  EMAILS,
  IDS,
  QUERIES,
  SORTED_QUERIES,
  tenants,
  TRACKED_QUERIES,
  TRACKED_TYPES,
  Users,
} from './service.js';
import { Refusal, Scheduler, SimulatedDatabase } from './simulated-database.js';

/** One point of the matrix of options. */
function pickOptions({ oneIn, pick }) {
  return {
    dispatchLruRemoves: true,
    dispatchClearRemoves: true,
    ...pick([
      {},
      {},
      { maxSize: 2 },
      { maxWeight: 4, weigh: (value) => 1 + ((value.version ?? 0) % 3) },
    ]),
    ...pick([
      {},
      { ttl: 30 },
      { ttl: 10, staleWhileRevalidate: 500 },
      { ttl: 10, staleIfError: 500 },
    ]),
    ...(oneIn(2) && { missingTtl: pick([20, 5000]) }),
    ...(oneIn(3) && { policy: 's3-fifo' }),
    ...pick([
      { clone: (value) => JSON.parse(JSON.stringify(value)) },
      { clone: true },
      { clone: false },
      {},
    ]),
  };
}

/** One registry with its clients, and the knowledge of what its reads may give. */
class Instance {
  /** For each id, the newest version whose write has returned here. */
  returned = new Map(IDS.map((id) => [id, 0]));

  constructor(
    private world,
    { store, bus },
  ) {
    const { scheduler, db, clock } = world;
    const varying = world.varies && { vary: () => tenants.getStore() };
    const plain = { ...varying, ...(store && { store, ttl: 600_000 }) };
    // A tracked type with no `vary` of its own must still keep apart the variants that it reads.
    const tracked = (type) => ({
      track: world.tracks,
      ...((world.outerVaries || type === 'Tagged') && varying),
      // With no ttl of its own, an entry must still expire with what it was made from.
      ...(world.outerLasts && type !== 'Tagged' && { ttl: Infinity }),
      ...(type === 'Cards' && { primaryKey: (row) => row.id }),
    });
    this.registry = new CacheRegistry({
      defaults: world.options,
      bus,
      now: () => clock.time,
      // It hears of the source's errors that a stale value hides.
      onError: (error) =>
        error instanceof Refusal || error instanceof Denial || scheduler.failures.push(error),
      onWarning: (message) => scheduler.failures.push(new Error(message)),
      caches: {
        User: {
          ...plain,
          primaryKey: (row) => row.id,
          alternateKeys: { email: (row) => row.email },
        },
        Team: { ...plain, invalidatedBy: ['User'] },
        Profile: { ...plain, tags: [] },
        Detail: plain,
        Note: { invalidatedBy: ['User'] },
        ...Object.fromEntries(TRACKED_TYPES.map((type) => [type, tracked(type)])),
      },
    });
    this.mirror = mirrorOf(this.registry);
    // Bound by hand, since building a Nest application would take longer than the schedule.
    this.binding = new AppBinding(this.registry, new Map());
    this.binding.adopt((this.users = new Users(db, scheduler.pause)));
    this.registry.calls.noteSingleton(this.users);
  }

  /** The rows that a query gives, each checked to be made for this caller and these arguments. */
  async ask([method, argument, , sort]) {
    const rows = [(await this.users[method](argument, sort)) ?? []].flat();
    for (const { tenant, order } of rows) {
      assert.equal(tenant, tenants.getStore(), `${method}(${argument}) gave another tenant's row`);
      assert.equal(
        order,
        sort && Object.keys(sort).join(),
        `${method}(${argument}) gave another sort`,
      );
    }
    return rows;
  }

  /** @param floors - The versions below which nothing may be read. */
  async read(floors = this.world.db.current?.floors ?? new Map(this.returned)) {
    const { db, scheduler, untold } = this.world;
    const query = scheduler.pick(this.world.queries);
    const [method, argument, matches] = query;
    const over = untold.filter((row) => row.isOver);
    const rows = await this.ask(query);
    // An email finds one row. Until the write that took it from that row returns, the next holder is hidden.
    for (const id of typeof argument === 'string' && rows.length > 0 ? [rows[0].id] : IDS) {
      const own = db.current?.writes.get(id);
      const committed = db.history.get(id).filter(({ version }) => version >= floors.get(id));
      const visible = untold.filter((row) => row.id === id && !over.includes(row));
      const allowed = own ? [own] : [...committed, ...visible];
      const got = rows.find((row) => row.id === id);
      assert.ok(!got || matches(got), `${method}(${argument}) gave a row that was not asked for`);
      if (allowed.some((row) => (got ? row.version === got.version : row.gone || !matches(row))))
        continue;
      assert.fail(
        `${method}(${argument}) gave ${JSON.stringify(got)} for row ${id}. Allowed: ${JSON.stringify(allowed)}`,
      );
    }
  }

  /** One write method, which may fail before or after its commit. Gives the row that it wrote. */
  async write(id = this.world.scheduler.pick(this.world.ids)) {
    const { db, scheduler, emailsChange } = this.world;
    const { pick, oneIn } = scheduler;
    const changes = {
      team: pick([0, 1]),
      gone: oneIn(5),
      ...(emailsChange && { email: pick(EMAILS) }),
    };
    // An email can only stand for a row while no other write may be changing it.
    const method = pick([
      'put',
      'put',
      'put',
      'evict',
      emailsChange ? 'evict' : 'evictByEmail',
      'evictAll',
    ]);
    let row;
    await this.users[method](id, async () => {
      await db.transaction(async () => {
        row = await db.update(id, changes);
        if (oneIn(3)) await this.read();
        if (oneIn(6)) throw new Refusal('rolled back');
      });
      if (!db.current && oneIn(10)) throw new Refusal('failed after the commit');
      return row;
    });
    if (!db.current) this.noteReturned([row]);
    return row;
  }

  noteReturned(rows) {
    for (const { id, version } of rows)
      this.returned.set(id, Math.max(version, this.returned.get(id)));
  }

  /** A cache transaction around a database transaction, whose inner failures are caught. */
  async databaseRequest() {
    const { db, scheduler } = this.world;
    const isRepeatable = scheduler.oneIn(2);
    const written = [];
    await this.users.request(() => {
      // The database itself gives a repeatable read nothing newer than its start.
      const floors = isRepeatable ? new Map(this.returned) : undefined;
      return db.transaction(async () => {
        db.current.floors = floors;
        for (let steps = 1 + scheduler.below(3); steps > 0; steps--) {
          await scheduler.pause();
          if (scheduler.oneIn(2)) {
            await this.read();
            continue;
          }
          const id = scheduler.pick(this.world.ids);
          // Others may join this load, whose query may then see the write.
          if (scheduler.oneIn(2)) {
            void scheduler.spawn(() => this.users.byId(id));
            await scheduler.pause();
          }
          await this.write(id).then((row) => written.push(row), tolerate);
        }
        if (scheduler.oneIn(4)) throw new Refusal('rolled back');
      }, isRepeatable);
    });
    this.noteReturned(written);
  }

  /** A request whose write methods commit by themselves, side by side, and may outlive it. */
  looseRequest() {
    const { scheduler } = this.world;
    return this.users.request(async () => {
      // It reads its own writes, even where another request has since written the row.
      const floors = new Map(this.returned);
      const sameRow = scheduler.oneIn(2) ? scheduler.pick(this.world.ids) : undefined;
      const tasks = [0, 1].map(() =>
        scheduler.spawn(() => (scheduler.oneIn(3) ? this.read(floors) : this.write(sameRow))),
      );
      await (scheduler.oneIn(3) ? scheduler.pause() : Promise.all(tasks));
      if (scheduler.oneIn(2)) await this.read(floors);
      if (scheduler.oneIn(4)) throw new Refusal('failed');
    });
  }

  /** Reads its uncommitted row before the cache knows of a write. Others may see that until it fails. */
  async carelessRequest() {
    const { db, scheduler, untold } = this.world;
    const id = scheduler.pick(this.world.ids);
    const row = { id };
    const work = async () => {
      untold.push(Object.assign(row, await db.update(id, {})));
      const method = this.world.tracks && scheduler.oneIn(3) ? 'card' : 'byId';
      const loading = scheduler.spawn(() => this.users[method](id));
      await (scheduler.oneIn(2) ? loading : scheduler.pause());
      throw new Refusal('rolled back');
    };
    await this.users.request(() => db.transaction(work)).catch(tolerate);
    // Other instances hear of it a little later.
    row.isOver = this.world.isAlone;
  }

  async client() {
    const { pause, pick } = this.world.scheduler;
    const tasks = [
      'read',
      'read',
      'read',
      'read',
      'write',
      'write',
      'databaseRequest',
      'databaseRequest',
      'looseRequest',
      'carelessRequest',
    ];
    for (let i = 0; i < 3; i++) {
      await pause();
      await tenants.run(pick(this.world.tenants), () => this[pick(tasks)]().catch(tolerate));
    }
  }

  /** Every entry, and the answer to every query, is what the database holds. */
  async checkAgainstDatabase() {
    const rows = this.world.db.committed().filter((row) => !row.gone);
    this.mirror.check();
    checkInvariants(this.registry);
    for (const cache of this.registry.getCaches()) {
      const entries = this.world.tenants.flatMap((tenant) =>
        tenants.run(tenant, () => cache.getEntries()),
      );
      for (const row of entries.flatMap(({ value }) => value)) {
        assert.ok(
          rows.some(({ id, version }) => id === row.id && version === row.version),
          `an old row is cached: ${JSON.stringify(row)}`,
        );
      }
    }
    await this.checkAnswers(rows);
    if (!this.world.isAlone || this.world.options.ttl === undefined) return;
    this.users.epoch++;
    this.world.clock.time += 10_000;
    await this.checkAnswers(rows);
  }

  async checkAnswers(rows) {
    const { scheduler } = this.world;
    const versions = (some) =>
      some.map(({ id, version, epoch = this.users.epoch }) => `${id}@${version}/${epoch}`).join();
    for (const query of this.world.queries) {
      const [method, argument, matches] = query;
      const check = async () =>
        assert.equal(
          versions(await this.ask(query)),
          versions(rows.filter(matches)),
          `at the end, ${method}(${argument})`,
        );
      void scheduler.spawn(() => tenants.run(scheduler.pick(this.world.tenants), check));
    }
    await this.runToRest();
  }

  /** A load that nobody awaits may still be at the store, where the scheduler does not see it. */
  async runToRest() {
    const { scheduler, isAlone } = this.world;
    const { log, transactions, tracker } = this.registry.engine;
    const deadline = Date.now() + 15_000;
    do await scheduler.run(() => {}, !isAlone);
    while (!isAlone && log.isHeld && Date.now() < deadline);
    assert.ok(
      !log.isHeld && transactions.counts.dirty + tracker.open.size === 0,
      'something is still open',
    );
  }
}

function tolerate(error) {
  if (!(error instanceof Refusal)) throw error;
}

/**
 * Runs one seeded schedule of readers and writers, and throws if a guarantee breaks.
 * @param sharing - One `{ store, bus }` for each registry. With several, the last stays idle until the end.
 */
export async function runSchedule(seed, sharing = [{}]) {
  const scheduler = new Scheduler(seed);
  const db = new SimulatedDatabase(scheduler, IDS);
  const isAlone = sharing.length === 1;
  const clock = { time: 0 };
  const [tracks, varies] = [scheduler.oneIn(2), scheduler.oneIn(3)];
  // Half of the tracked schedules ask about one row only, so that their loads meet more often.
  const isFocused = tracks && scheduler.oneIn(2);
  const queries = [
    ...QUERIES,
    ...(tracks ? TRACKED_QUERIES : []),
    ...(scheduler.oneIn(3) ? SORTED_QUERIES : []),
  ];
  const world = {
    tracks,
    varies,
    outerVaries: scheduler.oneIn(2),
    outerLasts: scheduler.oneIn(2),
    tenants: varies ? ['a', 'b'] : ['a'],
    ids: isFocused ? [1] : IDS,
    queries: queries.filter(
      ([, argument]) => !isFocused || [argument].flat().some((key) => key === 1 || key === 'e1'),
    ),
    scheduler,
    db,
    clock,
    isAlone,
    options: pickOptions(scheduler),
    emailsChange: scheduler.oneIn(2),
    untold: [],
  };
  const instances = sharing.map((shared) => new Instance(world, shared));
  const syncAll = () => Promise.all(instances.map(({ registry }) => registry.sync()));
  try {
    await Promise.all(instances.map(({ registry }) => registry.start()));
    db.isFlaky = true;
    const busy = isAlone ? instances : instances.slice(0, -1);
    for (let i = 0; i < 4; i++) void scheduler.spawn(() => busy[i % busy.length].client());
    await scheduler.run(() => scheduler.paused.length > 0 && clock.time++, !isAlone);
    db.isFlaky = false;
    for (const instance of busy) await instance.runToRest();
    // Twice: the first sends each instance's writes, and the second applies the others'.
    await syncAll();
    await syncAll();
    // The idle instance has nothing in memory, so it shows what the store holds.
    for (const instance of instances.reverse()) await instance.checkAgainstDatabase();
  } catch (error) {
    throw new Error(`Schedule ${seed} failed: ${error.message}`, { cause: error });
  } finally {
    await Promise.all(instances.map(({ binding }) => binding.onApplicationShutdown()));
  }
}
