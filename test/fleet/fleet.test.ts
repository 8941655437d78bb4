/* Real processes with the README's one line. `npm run test:fleet` makes 100,000 reads in each setting. */
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { providePostgres } from '../../scripts/servers/find-postgres.js';
import { startPgBouncer } from '../../scripts/servers/poolers.js';
import { startPostgres } from '../../scripts/servers/postgres.js';
import { startRedis } from '../../scripts/servers/processes.js';
import { as, at, own, standbyOf } from '../pg/servers/support.js';
import { asStranger, until, useServer } from '../pg/support.js';
import { afterTest } from '../support/harness.js';
import { describeWith, startProxy } from '../support/servers.js';
import { countOldReads, hitsOf, SCHEMA, startInstance } from './fleet.js';

const READS = Number(process.env.READS ?? 1500);
const TIMEOUT = 60_000 + 5 * READS;
const DRIVERS = ['pg', 'postgres.js'];
const server = useServer();

async function start(...settings) {
  const instances = await Promise.all(settings.map(startInstance));
  for (const { stop } of instances) afterTest(stop);
  return instances;
}

const times = (count, settings) => start(...Array(count).fill(settings));
const newDatabase = () => server.createDatabase(SCHEMA);
const read = (instance, id = 1) => instance.send('GET', `/counters/${id}`);

/** Reads until both the method and the query are served from memory. */
const warm = (instance, id = 1) =>
  until(async () => {
    const before = await hitsOf([instance]);
    await read(instance, id);
    const after = await hitsOf([instance]);
    return after.methods > before.methods && after.queries > before.queries;
  });

async function expectNoOldRead(instances, { reads: wanted = READS, ...options } = {}) {
  await Promise.all(instances.map((it) => warm(it, 99)));
  const { reads, old } = await countOldReads(instances, wanted, options);
  const hits = await hitsOf(instances);
  if (process.env.READS)
    process.stderr.write(
      `${expect.getState().currentTestName}: ${JSON.stringify({ reads, old, hits })}\n`,
    );
  expect(old).toBe(0);
  expect(Math.min(hits.methods, hits.queries)).toBeGreaterThan(reads / 100);
}

async function expectNoComplaint(instances) {
  for (const { warnings, errors, health } of await Promise.all(instances.map((it) => it.state())))
    expect([warnings, errors, health.status]).toEqual([[], [], 'up']);
}

describe('no read is old, with hits between,', () => {
  const versions = [14, 18].filter((version) => providePostgres(version));
  const settings = DRIVERS.flatMap((driver) =>
    (versions.length > 0 ? versions : [undefined]).map((version) => [driver, version]),
  );

  test.each(settings)(
    'on %s and PostgreSQL %s',
    async (driver, version) => {
      const { url } = await own(startPostgres({ version }));
      await asStranger(url, SCHEMA);
      const instances = await times(2, { url, driver });
      await expectNoOldRead(instances);
      await expectNoComplaint(instances);
    },
    TIMEOUT,
  );

  test(
    'in a database that is not the first one that they use',
    async () => {
      const [firstUrl, url] = [await newDatabase(), await newDatabase()];
      const instances = await times(2, { firstUrl, url });
      await expectNoOldRead(instances);
      await expectNoComplaint(instances);
    },
    TIMEOUT,
  );

  test(
    'on five instances',
    async () => {
      const instances = await times(5, { url: await newDatabase() });
      await expectNoOldRead(instances);
      expect((await instances[0].state()).report.bus.peers).toBe(4);
    },
    TIMEOUT,
  );

  test(
    'on instances whose roles cannot read each other',
    async () => {
      const url = await newDatabase();
      await asStranger(
        url,
        'CREATE ROLE web LOGIN; CREATE ROLE worker LOGIN; GRANT ALL ON counters TO web, worker',
      );
      // A write drops the whole table, so there are hits only with one client.
      const instances = await start({ url: as('web', url) }, { url: as('worker', url) });
      await expectNoOldRead(instances, { clients: 1, reads: Math.min(READS, 3000) });
      const { count, totalMs } = (await instances[0].state()).report.bus.writeWaits;
      // With no acknowledgement, each would last a lease.
      expect(totalMs / count).toBeLessThan(125);
    },
    TIMEOUT,
  );

  test(
    'through a failover',
    async () => {
      const primary = await own(startPostgres());
      await asStranger(primary.url, SCHEMA);
      const standby = await standbyOf(primary);
      await asStranger(primary.url, "ALTER SYSTEM SET synchronous_standby_names = '*'");
      await asStranger(primary.url, 'SELECT pg_reload_conf()');
      const address = await startProxy(primary.port);
      const instances = await start(
        ...DRIVERS.map((driver) => ({ url: at(address, primary.url), driver })),
      );
      let isOver = false;
      async function failOver() {
        await until(async () => (await hitsOf(instances)).queries > READS / 50);
        await primary.crash();
        address.moveTo(standby.port);
        await asStranger(standby.url, 'SELECT pg_promote()');
        const { queries } = await hitsOf(instances);
        await until(async () => (await hitsOf(instances)).queries > queries + READS / 50);
        isOver = true;
      }
      // postgres.js 3 by itself ends its process when a connection closes inside `begin`.
      const waysOf = (writer) => (writer === instances[0] ? ['alone', 'transaction'] : ['alone']);
      await Promise.all([
        expectNoOldRead(instances, { mayFail: true, waysOf, until: () => isOver }),
        failOver(),
      ]);
    },
    TIMEOUT,
  );

  describeWith('redis-server')('on Redis', () => {
    test(
      'as the bus',
      async () => {
        const redis = { url: (await own(startRedis())).url, namespace: randomUUID() };
        const instances = await times(2, { url: await newDatabase(), redis });
        await expectNoOldRead(instances);
        await expectNoComplaint(instances);
      },
      TIMEOUT,
    );
  });

  describeWith('pgbouncer')('behind PgBouncer', () => {
    test.each([
      ['session', false],
      ['transaction', true],
      ['statement', true],
    ])(
      'in %s mode (directUrl: %s)',
      async (mode, isDirect) => {
        const url = await newDatabase();
        const pooled = at(await own(startPgBouncer(server.port, { mode })), url);
        const instances = await start(
          ...DRIVERS.map((driver) => ({
            url: pooled,
            driver,
            directUrl: isDirect ? url : undefined,
          })),
        );
        await expectNoOldRead(instances, mode === 'statement' ? { waysOf: () => ['alone'] } : {});
      },
      TIMEOUT,
    );
  });
});

describeWith('pgbouncer')('where LISTEN cannot work', () => {
  test.each(['transaction', 'statement'])(
    'in %s mode nothing is served, one warning has the remedies, and others hear',
    async (mode) => {
      const url = await newDatabase();
      const pooled = at(await own(startPgBouncer(server.port, { mode })), url);
      const [a, b, direct] = await start({ url: pooled }, { url: pooled }, { url });
      // Enough for the warnings that follow a thousand calls with no hit.
      const reads = Math.max(READS, 5000);
      expect(await countOldReads([a, b], reads, { waysOf: () => ['alone'] })).toMatchObject({
        old: 0,
      });
      expect(await hitsOf([a, b])).toEqual({ methods: 0, queries: 0 });
      const { warnings, health } = await a.state();
      const remedies = expect.stringMatching(/directUrl.*redisBus.*bus: false/);
      expect(health.bus).toEqual({ status: 'down', reason: remedies });
      expect(warnings).toEqual([
        remedies,
        expect.stringMatching(/^The cache has had 0 hits in 1000 reads/),
        expect.stringMatching(/^Routes.cached has had 0 hits in 1000 calls.*the bus.*getHealth/),
      ]);
      expect((await asStranger(pooled, 'SELECT pg_listening_channels()')).rows).toEqual([]);
      await warm(direct, 50);
      await a.send('PUT', '/counters/50/7/alone');
      await until(async () => (await read(direct, 50)).every((n) => n === 7));
    },
    TIMEOUT,
  );
});

describe.each(DRIVERS)('on %s, a reader that sees a commit before its writer does', (driver) => {
  test.each(['advisory', 'row'])('reads the new value under the next %s lock', async (lock) => {
    const instances = await times(2, { url: await newDatabase(), driver });
    await Promise.all(instances.map((it) => warm(it)));
    let isDone = false;
    const readers = instances.map(async (it) => {
      while (!isDone) await read(it);
    });
    await Promise.all(
      instances.map(async (it) => {
        for (let i = 0; i < 100; i++) await it.send('POST', `/counters/1/${lock}`);
      }),
    );
    isDone = true;
    await Promise.all(readers);
    expect(await read(instances[0])).toEqual([200, 200]);
  });

  test('reads the row that was written with its job', async () => {
    const [web, worker] = await times(2, { url: await newDatabase(), driver });
    await warm(worker);
    for (let n = 1; n <= 100; n++) {
      const [seen] = await Promise.all([
        worker.send('POST', `/jobs/1/${n}`),
        web.send('PUT', `/jobs/1/${n}`),
      ]);
      expect(seen).toEqual([n]);
    }
  });
});

test.each(['SIGSTOP', 'SIGKILL'])('after a %s, a peer delays writes once', async (signal) => {
  const [writer, reader] = await times(2, { url: await newDatabase() });
  await warm(reader);
  reader.signal(signal);
  await writer.send('PUT', '/counters/1/1/alone');
  await sleep(500);
  const waits = async () => (await writer.state()).report.bus.writeWaits;
  const before = await waits();
  for (let n = 2; n <= 21; n++) await writer.send('PUT', `/counters/1/${n}/alone`);
  // Twenty leases would be five seconds.
  expect((await waits()).totalMs - before.totalMs).toBeLessThan(1000);
  if (signal === 'SIGKILL') return;
  const waking = read(reader);
  reader.signal('SIGCONT');
  expect(await waking).toEqual([21, 21]);
});

test.each([...DRIVERS.map((driver) => [driver, 'strong']), ['pg', 'eventual']])(
  "on %s, a writer whose own connection is cut announces on the app's (%s)",
  async (driver, consistency) => {
    const url = await newDatabase();
    const detour = await startProxy(server.port);
    const [writer, reader] = await start(
      { url, driver, directUrl: at(detour, url), options: { consistency } },
      { url },
    );
    await Promise.all([warm(writer), warm(reader)]);
    detour.cut();
    await until(async () => (await writer.state()).health.bus.status === 'down');
    for (const [n, way] of [
      [1, 'alone'],
      [2, 'transaction'],
    ]) {
      await warm(reader);
      await writer.send('PUT', `/counters/1/${n}/${way}`);
      await until(async () => (await read(reader)).every((value) => value === n));
    }
    detour.heal();
    await warm(writer);
    expect(await read(writer)).toEqual([2, 2]);
  },
);
