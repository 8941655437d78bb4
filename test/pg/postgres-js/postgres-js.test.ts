import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect as dial, createServer, Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Duplex, Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { describe, expect, jest, test } from '@jest/globals';
import { CacheConfigError } from 'nestjs-lru-cache/core';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import pg from 'pg';
import postgres340 from 'postgres340';
import { startPgBouncer } from '../../../scripts/servers/poolers.js';
import { afterTest } from '../../support/harness.js';
import { describeWith } from '../../support/servers.js';
import { as, at, own } from '../servers/support.js';
import {
  asStranger,
  holdLock,
  NAME,
  openPool,
  openRegistry,
  RENAME,
  stranger,
  TENANTS,
  until,
  USERS,
  useServer,
} from '../support.js';
import { DRIVERS, openSql, setUpSql, STACKS } from './support.js';

const server = useServer({ settings: { wal_level: 'logical' } });
const nameIn = async (rows) => (await rows)[0]?.name;
/** After this, `behind` shows that a read has reached the server. */
const hide = (url) => asStranger(url, "UPDATE users SET name = 'behind' || id");

function fileWith(text) {
  const folder = mkdtempSync(join(tmpdir(), 'lru-sql-'));
  afterTest(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'query.sql'), text);
  return join(folder, 'query.sql');
}

/** A stream that is no socket, as a tunnel's library gives. */
function foreignSocket({ host, port }) {
  const inner = dial(port[0], host[0]).on('error', () => {});
  const outer = new Duplex({
    read() {},
    write: (chunk, _, done) => inner._write(chunk, 'buffer', () => done()),
  });
  inner.on('data', (chunk) => outer.push(chunk)).on('close', () => outer.destroy());
  return outer.on('finish', () => inner.end());
}

describe.each(Object.entries(DRIVERS))('%s', (_, postgres) => {
  const start = (options?) => setUpSql(server, postgres, options);

  describe.each(['results', 'queries'])('for %s', (level) => {
    /** Reads are answered from memory, survive another row's write, and yield to their own row's. */
    async function expectCached(
      app,
      read,
      write = (id) => app.sql.unsafe(RENAME, [id, `new${id}`]),
    ) {
      const ask = () => app[level](read);
      const first = JSON.stringify(await ask());
      await ask().then(ask);
      await hide(app.url);
      await write(2);
      expect(JSON.stringify(await ask())).toBe(first);
      await write(1);
      expect(JSON.stringify(await ask())).toContain('new1');
      expect([app.errors, app.warnings]).toEqual([[], []]);
    }

    test.each([
      ['a prepared statement', (sql) => sql`SELECT * FROM users WHERE id = ${1}`],
      [
        'a row that only its result identifies',
        (sql) => sql`SELECT * FROM users ORDER BY id LIMIT 1`,
      ],
      ['`unsafe`', (sql) => sql.unsafe(NAME, [1])],
      ['`unsafe` without values', (sql) => sql.unsafe('SELECT * FROM users WHERE id = 1')],
      ['`values()`', (sql) => sql`SELECT * FROM users WHERE id = ${1}`.values()],
      [
        '`raw()`',
        async (sql) => (await sql`SELECT * FROM users WHERE id = ${1}`.raw()).map(String),
      ],
      ['an array', (sql) => sql.unsafe('SELECT * FROM users WHERE id = ANY ($1)', [[1, 7]])],
      [
        '`forEach`',
        async (sql, names = []) => (
          await sql`SELECT * FROM users WHERE id = ${1}`.forEach(({ name }) => names.push(name)),
          names
        ),
      ],
    ])('%s is cached by its rows', async (_name, read) => {
      const app = await start();
      await expectCached(app, async () => [...(await read(app.sql))]);
    });

    test('`transform` runs, and the rules see the rows as the server sent them', async () => {
      const transform = {
        column: { from: (name) => `my_${name}` },
        value: { from: (value) => (typeof value === 'number' ? -value : value) },
      };
      const app = await start({ transform, fetch_types: false });
      const read = async () => [...(await app.sql`SELECT * FROM users ORDER BY id LIMIT 1`)];
      await expectCached(app, read);
      expect(await app[level](read)).toEqual([{ my_id: -1, my_name: 'new1' }]);
    });

    test('a reserved connection is watched', async () => {
      const app = await start();
      const reserved = await app.sql.reserve();
      await expectCached(
        app,
        () => nameIn(reserved.unsafe(NAME, [1])),
        (id) => reserved.unsafe(RENAME, [id, `new${id}`]),
      );
    });

    test('a write through either driver reaches what was read through the other', async () => {
      const app = await start();
      const pool = openPool({ connectionString: app.url, max: 1 });
      await expectCached(
        app,
        () => nameIn(app.sql.unsafe(NAME, [1])),
        (id) => pool.query(RENAME, [id, `new${id}`]),
      );
      await pool.query(RENAME, [1, 'again']);
      await expectCached(app, async () => (await pool.query(NAME, [1])).rows);
    });

    describeWith('pgbouncer')('behind PgBouncer', () => {
      test('`prepare: false` is cached, with a start-up setting', async () => {
        const bouncer = await own(startPgBouncer(server.port));
        const app = await start({
          via: (url) => at(bouncer, url),
          prepare: false,
          connection: { TimeZone: 'Asia/Tokyo' },
        });
        await expectCached(app, () => nameIn(app.sql`SELECT * FROM users WHERE id = ${1}`));
      });
    });

    test('pipelined callers each get their own row, and see the write before them', async () => {
      const app = await start();
      const read = (id) =>
        app[level](() => nameIn(app.sql`SELECT * FROM users WHERE id = ${id}`), id);
      const readAll = () => Promise.all([1, 2, 3, 1].map(read));
      for (let i = 0; i < 2; i++) expect(await readAll()).toEqual(['a', 'b', 'c', 'a']);
      await hide(app.url);
      await app.sql.unsafe(RENAME, [2, 'new']);
      expect(await readAll()).toEqual(['a', 'new', 'c', 'a']);
    });

    test.each([
      [
        'a cursor',
        (sql) => sql`UPDATE users SET name = 'new' || id RETURNING id`.cursor(2, () => {}),
      ],
      [
        'a transaction',
        (sql) => sql.begin((tx) => tx.savepoint((it) => it.unsafe(RENAME, [1, 'new1']))),
      ],
      [
        'a text of several statements',
        (sql) => sql.unsafe("SELECT 1; UPDATE users SET name = 'new' || id"),
      ],
      [
        'a `COPY`',
        async (sql) => {
          await pipeline(Readable.from(['0\tnew1\n']), await sql`COPY users FROM STDIN`.writable());
        },
      ],
      ['a file', (sql) => sql.file(fileWith(RENAME), [1, 'new1'])],
    ])('a write by %s is seen', async (_name, write) => {
      const app = await start();
      const ask = () =>
        app[level](() => nameIn(app.sql.unsafe('SELECT * FROM users ORDER BY id LIMIT 1')));
      await ask().then(() => asStranger(app.url, "UPDATE users SET name = 'behind' WHERE id = 1"));
      expect(await ask()).toBe('a');
      await write(app.sql);
      expect(await ask()).toBe('new1');
    });
  });

  test("a load depends on a cursor's rows, and on what its callback reads", async () => {
    const app = await start({ schema: TENANTS, max: 2 });
    async function read() {
      const names = [];
      async function take(rows) {
        const plans = await app.sql`SELECT id FROM plans`;
        names.push(...rows.map(({ name }) => name), ...plans.map(({ id }) => id));
      }
      // postgres.js 3 does not wait for the callback of the last rows.
      let last;
      await app.sql`SELECT * FROM users ORDER BY id`.cursor(2, (rows) => (last = take(rows)));
      await last;
      for await (const [{ name }] of app.sql`SELECT name FROM users WHERE id = 3`.cursor())
        names.push(name);
      return names.sort().join('');
    }
    const seen = [await app.results(read), app.cache.getSize()];
    for (const write of [
      'INSERT INTO plans VALUES (7)',
      "UPDATE users SET name = 'z' WHERE id = 3",
    ])
      seen.push(await app.sql.unsafe(write).then(() => app.results(read)));
    expect(seen).toEqual(['abcc', 1, '77abcc', '77abzz']);
  });

  test('a result is copied with its class, its count and its columns', async () => {
    const { sql, results, cache, warnings } = await start();
    const read = () => sql`SELECT * FROM users ORDER BY id`;
    const fresh = await results(read);
    (await results(read))[0].name = 'changed';
    const copy = await results(read);
    const shown = (it) => [
      [...it],
      Object.keys(it),
      it.constructor,
      it.count,
      it.command,
      it.columns,
    ];
    expect([shown(copy), cache.getStats().hits]).toEqual([shown(fresh), 2]);
    await results(async () => Object.freeze(await read()));
    expect([cache.getSize(), warnings]).toEqual([
      1,
      [expect.stringContaining('frozen or added to')],
    ]);
  });

  test('an answer from memory is a whole result of its own, and sends nothing', async () => {
    const schema = `CREATE TABLE t (id int PRIMARY KEY, at timestamptz, data jsonb, tags text[], bytes bytea, none int, "é" text);
      INSERT INTO t VALUES (1, '2020-01-01Z', '{"a": [1]}', '{x,y}', '\\x00ff', NULL, repeat('€', 50000))`;
    const sockets = [];
    const socket = ({ host, port }) => sockets[sockets.push(dial(port[0], host[0])) - 1];
    const app = await start({ schema, socket });
    for (const read of [
      () => app.sql`SELECT * FROM t WHERE id = ${1}`,
      () =>
        app.sql.unsafe('SELECT * FROM t WHERE at < $1 AND bytes = $2', [
          new Date(2e12),
          Buffer.from([0, 255]),
        ]),
    ]) {
      const shown = (result) => [
        [...result],
        result.count,
        result.command,
        result.columns.map(({ name, type }) => [name, type]),
      ];
      const fresh = shown(await read());
      await app.queries(read).then(() => app.queries(read));
      const sent = sockets[0].bytesWritten;
      (await app.queries(read))[0].data.a.push(2);
      expect([shown(await app.queries(read)), sockets[0].bytesWritten]).toEqual([fresh, sent]);
    }
  });

  test('values that differ only in their kind, or that change on the way, share no answer', async () => {
    const app = await start();
    const ask = (ids) =>
      app.queries(() =>
        app.sql.unsafe('SELECT name FROM users WHERE name = ANY ($1)', [ids]).values(),
      );
    await app.sql.unsafe(RENAME, [3, 'null']);
    expect([(await ask([null])).flat(), (await ask(['null'])).flat()]).toEqual([[], ['null']]);
    for (let turns = 1; turns < 4; turns++) {
      app.registry.clearAllCaches();
      const names = ['a'];
      const asked = ask(names);
      for (let i = 0; i < turns; i++) await new Promise(setImmediate);
      names[0] = 'b';
      await asked;
      expect((await ask(['a'])).flat()).toEqual(['a']);
    }
  });

  test('a parameter with a type of its own counts as what the server makes of it', async () => {
    const { sql, results, cache } = await start();
    const read = () =>
      results(async () => (await sql`SELECT id FROM users WHERE name = 'true'`).length);
    const byId = () => results(() => nameIn(sql`SELECT name FROM users WHERE id = ${1n}`));
    expect([await read(), await byId()]).toEqual([0, 'a']);
    // The driver sends `t`.
    await sql`INSERT INTO users VALUES (${4n}, ${true})`;
    expect([cache.getSize(), await read()]).toEqual([1, 1]);
  });

  test('a prepared statement is cached again once a setting has its old value back', async () => {
    const { sql, queries, url } = await start();
    const ask = () => queries(() => nameIn(sql`SELECT name FROM users WHERE id = ${1}`));
    await ask().then(ask);
    await sql.begin((tx) => tx`SET LOCAL TIME ZONE 'Asia/Tokyo'`);
    await hide(url);
    expect(await ask()).toBe('a');
  });

  test('misses go out together, and a hit among them comes in its turn', async () => {
    const sockets = [];
    const socket = ({ host, port }) => sockets[sockets.push(dial(port[0], host[0])) - 1];
    const { sql, queries, url } = await start({ socket });
    const ask = (id) => queries(() => nameIn(sql`SELECT name FROM users WHERE id = ${id}`));
    await ask(9).then(() => ask(3));
    const lock = await stranger(url);
    afterTest(() => lock.end());
    await lock.query('BEGIN; LOCK users');
    const before = sockets[0].bytesWritten;
    const asked = [ask(1)];
    await until(() => sockets[0].bytesWritten > before);
    const ofOne = sockets[0].bytesWritten - before;
    asked.push(ask(2), ask(3), ask(4));
    await until(() => sockets[0].bytesWritten === before + 2 * ofOne);
    await lock.query('COMMIT');
    expect(await Promise.all(asked)).toEqual(['a', 'b', 'c', undefined]);
    await hide(url);
    expect(await Promise.all([1, 2, 3].map(ask))).toEqual(['a', 'b', 'c']);
  });

  test('the feed reaches both levels', async () => {
    const url = await server.createDatabase(`${USERS}; CREATE PUBLICATION cache FOR ALL TABLES`);
    const { registry, cache } = openRegistry(
      {},
      { driver: postgres, feed: { url, publication: 'cache' } },
    );
    const sql = openSql(postgres, url);
    await sql`SELECT 1`.then(() => registry.sync());
    const read = () => nameIn(sql`SELECT name FROM users WHERE id = ${1}`);
    const both = async () => [await cache.getOrLoad(1, read), await registry.cachedQueries(read)];
    await both().then(both).then(both);
    const { methods, queries } = registry.getReport();
    expect([methods[0].hits > 0, queries[0].hits > 0]).toEqual([true, true]);
    await hide(url).then(() => registry.sync());
    expect(await both()).toEqual(['behind1', 'behind1']);
  });

  test('instances share no answers, and a search path keeps tenants apart', async () => {
    const app = await start({ schema: TENANTS });
    const ask = (sql) => app.queries(() => nameIn(sql.unsafe(NAME, [1])));
    const second = openSql(postgres, app.url);
    const tenant = openSql(postgres, app.url, { connection: { search_path: 'other' } });
    await Promise.all([second, tenant].map((sql) => sql`SELECT 1`));
    await app.registry.sync();
    // Version 4 sends a statement in another way once it has seen it.
    for (const sql of [app.sql, app.sql, tenant, tenant]) await ask(sql);
    await hide(app.url);
    await asStranger(app.url, "UPDATE other.users SET name = 'hidden' || id");
    expect([await ask(app.sql), await ask(second), await ask(tenant)]).toEqual([
      'a',
      'behind1',
      'other',
    ]);
    await app.sql`SET search_path = other`;
    expect(await ask(app.sql)).toBe('hidden1');
  });

  test('a statement that fails, or that the driver sends again, costs no other caller its row', async () => {
    const app = await start();
    const read = (id) =>
      app.results(
        async () => ({ ...(await app.sql`SELECT * FROM users WHERE id = ${id}`)[0] }),
        id,
      );
    await read(3);
    await app.sql`ALTER TABLE users ADD age int`;
    await app.registry.sync();
    // Version 3 hangs by itself if it has to prepare a statement again in a pipeline.
    if (postgres === DRIVERS['postgres.js 3']) await read(4);
    const outcomes = await Promise.allSettled([read(1), read('x'), read('y'), read(2)]);
    expect(outcomes.map(({ status }) => status).slice(1, 3)).toEqual(['rejected', 'rejected']);
    for (const id of [1, 2]) {
      await read(id);
      await app.sql.unsafe(RENAME, [id, `new${id}`]);
      expect(await read(id)).toEqual({ id, name: `new${id}`, age: null });
    }
  });

  test('a write whose caller was given up on stays open until its backend has ended', async () => {
    const app = await start();
    const other = openSql(postgres, app.url);
    const read = () => app.results(() => nameIn(other.unsafe(NAME, [1])));
    const lock = await holdLock(app.url);
    await read();
    const write =
      app.sql`UPDATE users SET name = 'late' WHERE id = 1 AND pg_advisory_xact_lock(1) IS NOT NULL`.catch(
        ({ code }) => code,
      );
    await lock.awaited();
    await app.sql.end({ timeout: 0 });
    expect([await write, await read(), app.cache.getSize()]).toEqual([
      'CONNECTION_DESTROYED',
      'a',
      0,
    ]);
    await lock.release();
    await until(async () => (await read(), app.cache.getSize() === 1));
    expect(await read()).toBe(await nameIn(other.unsafe(NAME, [1])));
  });

  test('callers that have reserved every connection do not wait for a load that needs one', async () => {
    const app = await start();
    const reserved = await app.sql.reserve();
    const outsider = app.results(() => nameIn(app.sql.unsafe(NAME, [1])), 'key');
    expect(await app.results(() => nameIn(reserved.unsafe(NAME, [1])), 'key')).toBe('a');
    reserved.release();
    expect(await outsider).toBe('a');
  });

  test('a hit on a connection that has been silent pings the server', async () => {
    const sockets = [];
    const app = await start({
      socket: ({ host, port }) => sockets[sockets.push(dial(port[0], host[0])) - 1],
    });
    const ask = () => app.queries(() => nameIn(app.sql.unsafe('SELECT * FROM users WHERE id = 1')));
    await ask().then(() => hide(app.url));
    const [sent, now] = [sockets[0].bytesWritten, performance.now.bind(performance)];
    const clock = jest.spyOn(performance, 'now').mockImplementation(() => now() + 6000);
    afterTest(() => clock.mockRestore());
    expect([await ask(), await ask(), sockets[0].bytesWritten - sent]).toEqual(['a', 'a', 5]);
  });

  test("the watcher logs in with the instance's password function, at the host that it has reached", async () => {
    const password = jest.fn(async () => 'secret');
    const role = `user${postgres === DRIVERS['postgres.js 3'] ? 3 : 4}`;
    const schema = `${USERS}; CREATE ROLE ${role} LOGIN PASSWORD 'secret'; GRANT ALL ON users TO ${role}`;
    const host = ['127.0.0.1', '127.0.0.1'];
    const app = await start({
      schema,
      via: (url) => as(role, url),
      password,
      host,
      port: [server.port, server.port],
    });
    await app.results(() => nameIn(app.sql.unsafe(NAME, [1])));
    expect([app.cache.getSize(), app.warnings]).toEqual([1, []]);
  });

  test('a later registry knows the connections that an earlier one has seen, and a closed one leaves no patch', async () => {
    const { write } = Socket.prototype;
    const first = await start();
    await first.registry.close();
    expect(Socket.prototype.write).toBe(write);
    const { registry, cache, warnings } = openRegistry({}, { driver: [pg, postgres] });
    await first.sql`SELECT 1`;
    await registry.sync();
    const read = () => cache.getOrLoad(1, () => nameIn(first.sql.unsafe(NAME, [1])));
    expect([await read(), cache.getSize()]).toEqual(['a', 1]);
    await first.sql.unsafe(RENAME, [1, 'new']);
    expect([await read(), warnings]).toEqual(['new', []]);
  });

  test.each([
    ['was opened before the cache', {}, true],
    ["has a socket that is not Node's own", { socket: foreignSocket }, false],
  ])(
    'with a connection that %s, reads run uncached, and it says so',
    async (_name, options, isEarly) => {
      const sql = openSql(postgres, await server.createDatabase(USERS), options);
      if (isEarly) await sql`SELECT 1`;
      const { registry, cache, warnings } = openRegistry({}, { driver: postgres });
      await sql`SELECT 1`;
      await registry.sync();
      expect([
        await cache.getOrLoad(1, () => nameIn(sql.unsafe(NAME, [1]))),
        cache.getSize(),
      ]).toEqual(['a', 0]);
      expect(warnings).toEqual([
        expect.stringMatching(/login the watcher has not seen.*Create the cache before/),
      ]);
      expect(registry.getHealth().database.status).toBe('down');
    },
  );
});

describe.each(Object.entries({ ...DRIVERS, 'postgres.js 3.4.0': postgres340 }))(
  '%s goes on caching rightly',
  (_, postgres) => {
    /** Callers in one pipeline each depend on their own row. */
    async function expectWatched({ sql, results, cache, warnings }, prefix = 'new') {
      const readAll = () =>
        Promise.all(
          [1, 2, 3].map((id) =>
            results(() => nameIn(sql`SELECT * FROM users WHERE id = ${id}`), id),
          ),
        );
      await readAll();
      for (const id of [1, 2, 3]) {
        expect(cache.getSize()).toBe(3);
        await sql.unsafe(RENAME, [id, prefix + id]);
        expect((await readAll())[id - 1]).toBe(prefix + id);
      }
      // One of the tests sends a thousand reads that nothing covers.
      expect(warnings.filter((it) => !it.includes('outside any covered'))).toEqual([]);
    }

    test('after a connection has closed and opened again', async () => {
      let closes = 0;
      const app = await setUpSql(server, postgres, { idle_timeout: 0.3, onclose: () => closes++ });
      await until(() => closes > 0);
      await app.sql`SELECT 1`.then(() => app.registry.sync());
      await expectWatched(app);
    });

    test('with more prepared statements than the driver keeps', async () => {
      const app = await setUpSql(server, postgres);
      await Promise.all(
        Array.from({ length: 1005 }, (_, i) =>
          app.sql.unsafe(`SELECT ${i}`, [], { prepare: true, simple: false }),
        ),
      );
      await expectWatched(app);
    });

    test('beside `subscribe` and `describe`', async () => {
      const schema = `${USERS}; ALTER TABLE users REPLICA IDENTITY FULL; CREATE PUBLICATION alltables FOR ALL TABLES`;
      const app = await setUpSql(server, postgres, { schema });
      await app.sql.subscribe('*', () => {});
      await app.sql`SELECT * FROM users WHERE id = ${1}`.describe();
      await expectWatched(app);
    });

    test('behind a relay in this process, which makes up a negative process id as a pooler may', async () => {
      const relay = createServer((client) => {
        const upstream = dial(server.port, '127.0.0.1').on('error', () => client.destroy());
        client.on('error', () => upstream.destroy()).pipe(upstream);
        upstream
          .on('end', () => client.end())
          .on('data', (data) => {
            const key = data.indexOf('K\0\0\0\x0c', 0, 'latin1');
            if (key >= 0) data.writeInt32BE(-7, key + 5);
            client.write(data);
          });
      });
      await once(relay.listen(0, '127.0.0.1').unref(), 'listening');
      await expectWatched(
        await setUpSql(server, postgres, { via: (url) => at(relay.address(), url) }),
      );
    });

    test('when its first query is from a file', async () => {
      const app = await setUpSql(server, postgres);
      const sql = openSql(postgres, app.url, { fetch_types: false });
      await sql.file(fileWith('SELECT 1'));
      await expectWatched({ ...app, sql });
    });
  },
);

describeWith('pgbouncer')('behind PgBouncer with `prepare: false`', () => {
  test.each(['Drizzle on postgres.js', 'Kysely on postgres.js'])(
    '%s is cached at both levels',
    async (stack) => {
      const [postgres, queryOn] = STACKS[stack];
      const bouncer = await own(startPgBouncer(server.port));
      const app = await setUpSql(server, postgres, {
        via: (url) => at(bouncer, url),
        prepare: false,
      });
      const query = queryOn(app.sql);
      const read = async () => (await query(NAME, [1])).rows[0].name;
      const both = async () => [await app.results(read), await app.queries(read)];
      await both().then(() => hide(app.url));
      await query(RENAME, [2, 'other']);
      expect(await both()).toEqual(['a', 'a']);
      await query(RENAME, [1, 'new']);
      expect(await both()).toEqual(['new', 'new']);
    },
  );
});

test('a statement that cannot be tied to its caller drops what others may have stored for it', async () => {
  const { sql, results, cache } = await setUpSql(server, DRIVERS['postgres.js 3']);
  await results(() => nameIn(sql.unsafe(NAME, [1])));
  await results(() => nameIn(sql.unsafe(`${NAME} -- \ud800`, [2])));
  expect(cache.getSize()).toBe(0);
});

test('a batch of version 4 is seen whole', async () => {
  const { sql, results, cache } = await setUpSql(server, DRIVERS['postgres.js 4']);
  const read = async () =>
    (await sql.batch([1, 2].map((id) => sql.unsafe(NAME, [id])))).map(([{ name }]) => name);
  expect([await results(read), await sql.batch([]), cache.getSize()]).toEqual([['a', 'b'], [], 1]);
  await sql.batch([3, 2].map((id) => sql.unsafe(RENAME, [id, `new${id}`])));
  expect(await results(read)).toEqual(['a', 'new2']);
});

test.each([
  ['has other queries', () => () => ({})],
  ['throws', () => JSON.parse('')],
])('a version that %s is refused, and reads run uncached', async (_name, make) => {
  const driver = Object.assign(make, { PostgresError: Error, toCamel: String });
  const { cache, warnings } = openRegistry({}, { driver });
  await cache.getOrLoad(1, async () => 1, { ttl: '1m' });
  expect([cache.getSize(), warnings]).toEqual([
    0,
    [expect.stringMatching(/^This version of postgres\.js.*Use version 3\.4 or 4/)],
  ]);
});

test('an instance is no driver', () => {
  const driver = [pg, DRIVERS['postgres.js 3']({})];
  expect(() => watchPostgres({ driver })).toThrow(CacheConfigError);
});

test.each([
  [
    ['mysql2', 'mariadb', 'mongodb'],
    /mysql2 or mariadb or mongodb, which cannot be watched, cache it by hand.*a ttl only bounds/,
  ],
  [['@prisma/client'], /Prisma without its pg adapter, which cannot be watched/],
  [['@prisma/client', '@prisma/adapter-pg'], /or call `dependsOn`\.$/],
])(
  'in an app with %j, the warning about a load that read nothing says %s',
  async (packages, advice) => {
    const folder = mkdtempSync(join(tmpdir(), 'lru-app-'));
    const [main, cwd] = [process.argv[1], jest.spyOn(process, 'cwd').mockReturnValue(folder)];
    afterTest(
      () => (rmSync(folder, { recursive: true }), cwd.mockRestore(), (process.argv[1] = main)),
    );
    process.argv[1] = join(folder, 'main.js');
    for (const name of packages) {
      mkdirSync(join(folder, 'node_modules', name), { recursive: true });
      writeFileSync(join(folder, 'node_modules', name, 'index.js'), '');
    }
    const { registry, cache, warnings } = openRegistry();
    await registry.start();
    await cache.getOrLoad(1, async () => 1);
    expect(warnings).toEqual([expect.stringMatching(advice)]);
  },
);
