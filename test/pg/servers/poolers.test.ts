import { expect, test } from '@jest/globals';
import { startPgBouncer, startPgpool } from '../../../scripts/servers/poolers.js';
import { describeWith } from '../../support/servers.js';
import {
  asStranger,
  connect,
  holdLock,
  NAME,
  openPool,
  openRegistry,
  setUp,
  until,
  USERS,
  useServer,
} from '../support.js';
import { as, at, own, standbyOf } from './support.js';

const server = useServer({ settings: { wal_level: 'logical' } });
const behind = (pooler, url) => setUp({ createDatabase: () => at(pooler, url) });

describeWith('pgbouncer')('PgBouncer', () => {
  test.each(['', 'ignore_startup_parameters = options, replication'])(
    'a feed that is given its address says so, and leaves no setting behind (%s)',
    async (more) => {
      const url = await server.createDatabase(`${USERS}; CREATE PUBLICATION cache FOR ALL TABLES`);
      const bouncer = await own(
        startPgBouncer(server.port, { settings: `default_pool_size = 1\n${more}` }),
      );
      const { registry, warnings } = openRegistry(
        {},
        { feed: { url: at(bouncer, url), publication: 'cache' } },
      );
      await expect(registry.sync()).rejects.toThrow('leads to a pooler');
      const pool = openPool({ connectionString: at(bouncer, url) });
      expect((await pool.query(NAME, [1])).rows).toEqual([{ id: 1, name: 'a' }]);
      await registry.sync().catch(() => {});
      const set =
        "SELECT name FROM pg_settings WHERE source = 'session' AND name <> 'application_name'";
      expect([
        (await pool.query(set)).rows,
        warnings.length,
        registry.getHealth().feed.status,
      ]).toEqual([[], 1, 'down']);
    },
  );

  test('an alias that has moved to a standby is not cached from, until it is back', async () => {
    const url = await server.createDatabase(USERS);
    const [standby, bouncer] = [await standbyOf(server), await own(startPgBouncer(server.port))];
    const { registry, cache, isKept } = await behind(bouncer, url);
    async function moveTo({ port }) {
      bouncer.moveTo(port);
      await asStranger(at(bouncer, server.urlOf('pgbouncer')), 'RELOAD');
      await registry.sync();
    }
    expect(await isKept(1)).toBe(true);
    await moveTo(standby);
    expect([cache.has(1), await isKept(1), registry.getHealth().database]).toEqual([
      false,
      false,
      { status: 'down', reason: expect.stringContaining('standby') },
    ]);
    await moveTo(server);
    expect([await isKept(1), registry.getHealth().status]).toEqual([true, 'up']);
  });

  test("a timed-out write stays open until it ends, also if its login's role hides its start", async () => {
    const url =
      await server.createDatabase(`${USERS}; CREATE ROLE owner; GRANT ALL ON users TO owner;
      CREATE ROLE app LOGIN IN ROLE owner; ALTER ROLE app SET role = owner`);
    const bouncer = await own(startPgBouncer(server.port, { users: ['app'] }));
    const { registry, isKept, nameOf } = await behind(bouncer, as('app', url));
    const lock = await holdLock(url);
    const writer = await connect({
      connectionString: at(bouncer, as('app', url)),
      query_timeout: 50,
    });
    const slow =
      "UPDATE users SET name = 'x' WHERE id = 1 AND pg_advisory_xact_lock(1) IS NOT NULL";
    await expect(writer.query(slow)).rejects.toThrow('timeout');
    await lock.awaited();
    await writer.end();
    for (const end = performance.now() + 2800; performance.now() < end; await registry.sync())
      expect(await isKept(1)).toBe(false);
    await lock.release();
    await until(() => isKept(1));
    expect(await nameOf(1)).toBe('x');
  });
});

describeWith('pgpool')('Pgpool-II', () => {
  test('nothing is cached while it may send a read to a standby', async () => {
    const url = await server.createDatabase(USERS);
    const pgpool = await own(startPgpool([server, await standbyOf(server)]));
    const { registry, pool, isKept, warnings } = await behind(pgpool, url);
    for (let i = 0; i < 6; i++)
      expect([await isKept(1), await registry.sync()]).toEqual([false, undefined]);
    const ask = () => registry.cachedQueries(() => pool.query(NAME, [1]));
    await ask();
    await asStranger(url, "UPDATE users SET name = 'x' WHERE id = 1");
    await until(async () => (await ask()).rows[0].name === 'x');
    expect(registry.getHealth().database).toEqual({
      status: 'down',
      reason: expect.stringContaining('load balancing'),
    });
    expect(warnings).toContainEqual(expect.stringContaining('load balancing'));
  });

  test.each([
    ['no load balancing', true],
    ['no standby', false],
  ])('reads are cached with %s', async (_, hasStandby) => {
    const url = await server.createDatabase(USERS);
    const servers = hasStandby ? [server, await standbyOf(server)] : [server];
    const { isKept, warnings } = await behind(
      await own(startPgpool(servers, { balances: !hasStandby })),
      url,
    );
    expect([await isKept(1), warnings]).toEqual([true, []]);
  });
});
