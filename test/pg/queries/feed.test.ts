import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { until } from '../../support/harness.js';
import { ASH, BIRCH, createApp, renameAsh, startApp, startDetour } from '../feed/app.js';
import { createHub } from '../feed/hub.js';
import { remedyOf } from '../feed/refusals.js';
import { commitUnseen, PUBLISH_ALL, usePostgres, USERS } from '../feed/server.js';
import { connect } from '../support.js';
import { counted, trips } from './support.js';

const maxStaleness = 400;
const db = usePostgres();

/** Adds calls that send a statement in a cover of its own. */
function withQueries(app) {
  const { pool, registry } = app;
  pool.on('acquire', counted);
  const ask = async (text) => (await registry.cachedQueries(() => pool.query(text))).rows;
  const isHit = async (text) => (await trips(() => ask(text))) === 0;
  const isCached = async (text) => (await ask(text), isHit(text));
  return {
    ...app,
    ask,
    isHit,
    isCached,
    name: async () => (await ask(ASH))[0].name,
    async warm(...texts) {
      for (const text of texts) expect([text, await isCached(text)]).toEqual([text, true]);
    },
    recovers: () => until(async () => app.health().status === 'up' && isCached(ASH)),
  };
}

async function start(options = {}, schema = USERS + PUBLISH_ALL) {
  await db.run(schema);
  return withQueries(await startApp(db, options));
}

/** The instance under test holds no slot. The other's feed takes `feed.url`. */
async function startFollower({ feed: { url = db.url, ...feed } = {} } = {}) {
  const { newBus } = createHub();
  await start({ bus: newBus(), feed: { url } });
  const follower = withQueries(await startApp(db, { bus: newBus(), feed }));
  expect(await db.slots()).toHaveLength(1);
  return follower;
}

describe.each([
  ['reads the feed', start],
  ['follows the feed over a bus', startFollower],
])('on an instance that %s', (_, open) => {
  test("psql's write reaches the answers that it changes, and only those", async () => {
    const app = await open();
    await app.warm(ASH, BIRCH);
    await db.run('SET synchronous_commit = off', renameAsh('aspen'));
    await app.registry.sync();
    expect([await app.name(), await app.isHit(ASH), await app.isHit(BIRCH)]).toEqual([
      'aspen',
      true,
      true,
    ]);
    expect([app.errors, app.warnings]).toEqual([[], []]);
  });

  test("another process's change of schema gives answers with the new fields", async () => {
    const app = await open();
    await app.warm(ASH);
    await db.run('ALTER TABLE users DROP team, ADD age int DEFAULT 7');
    await app.registry.sync();
    await app.warm(ASH);
    expect(await app.ask(ASH)).toEqual([{ id: 1, name: 'ash', age: 7 }]);
  });

  test('nothing is served beyond maxStaleness while the link is silent', async () => {
    const detour = await startDetour(db);
    const app = await open({ feed: { url: detour.url, maxStaleness } });
    await app.recovers();
    detour.silence();
    await db.run(renameAsh('aspen'));
    await sleep(maxStaleness);
    expect([await app.name(), await app.isCached(ASH)]).toEqual(['aspen', false]);
    await db.run(renameAsh('alder'));
    detour.heal();
    await app.recovers();
    expect(await app.name()).toBe('alder');
  });

  test('a gap drops every answer', async () => {
    const app = await open();
    await app.warm(ASH, BIRCH);
    await db.run(
      'SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots',
      renameAsh('aspen'),
    );
    await app.registry.sync();
    expect([await app.name(), await app.isHit(BIRCH)]).toEqual(['aspen', false]);
    await app.warm(ASH, BIRCH);
  });

  test('the old row, read after the feed told of a commit that was not yet visible, does not outlast it', async () => {
    const app = await open();
    await app.warm(ASH, BIRCH);
    const reveal = await commitUnseen(db, renameAsh('aspen'));
    await app.registry.sync();
    expect(await app.name()).toBe('ash');
    // A follower may keep it meanwhile, since it is told again when the commit shows.
    if (open === start) expect(await app.isHit(ASH)).toBe(false);
    expect(await app.isHit(BIRCH)).toBe(true);
    await reveal();
    await app.registry.sync();
    expect([await app.name(), await app.isHit(ASH)]).toEqual(['aspen', true]);
  });

  test('an answer that was on its way when the feed told of its change is not kept', async () => {
    const app = await open();
    const client = await app.pool.connect();
    const { stream } = client.connection;
    stream.pause();
    const old = app.registry.cachedQueries(() => client.query(ASH)).finally(() => client.release());
    await until(() => stream.readableLength > 0);
    await db.run(renameAsh('aspen'));
    await app.registry.sync();
    stream.resume();
    expect([(await old).rows[0].name, await app.name()]).toEqual(['ash', 'aspen']);
    await app.warm(ASH);
  });
});

test("with whenDisconnected: 'serve', answers are served until the feed is back", async () => {
  const detour = await startDetour(db);
  const app = await start({ feed: { url: detour.url, maxStaleness, whenDisconnected: 'serve' } });
  await app.warm(ASH);
  detour.cut();
  await db.run(renameAsh('aspen'));
  await sleep(maxStaleness);
  expect(await app.name()).toBe('ash');
  detour.heal();
  await app.registry.sync();
  expect(await app.name()).toBe('aspen');
});

test('what the feed covers has no default ttl, and what it leaves out lives a minute', async () => {
  let time = 1_000_000;
  const app = await start(
    { now: () => time },
    `${USERS} CREATE TABLE other (id int PRIMARY KEY); CREATE PUBLICATION cache FOR TABLE users`,
  );
  const texts = [ASH, 'SELECT * FROM other', 'SELECT * FROM users JOIN other USING (id)'];
  async function hitsAfter(ms) {
    time += ms;
    const hits = [];
    for (const text of texts) hits.push(await app.isHit(text));
    return hits;
  }
  await app.warm(...texts);
  expect(await hitsAfter(59_999)).toEqual([true, true, true]);
  expect(await hitsAfter(1)).toEqual([true, false, false]);
  expect(await hitsAfter(1e10)).toEqual([true, false, false]);
  const withTtl = () => app.registry.cachedQueries(() => app.pool.query(ASH), { ttl: '1h' });
  expect([await trips(withTtl), await trips(withTtl)]).toEqual([1, 0]);
});

test('an answer from a table that has left the publication is dropped, and the next lives a minute', async () => {
  let time = 1_000_000;
  const app = await start({ now: () => time }, `${USERS} CREATE PUBLICATION cache FOR TABLE users`);
  await app.warm(ASH);
  await db.run('ALTER PUBLICATION cache DROP TABLE users', renameAsh('aspen'));
  await app.registry.sync();
  expect([await app.name(), await app.isHit(ASH)]).toEqual(['aspen', true]);
  time += 60_000;
  expect(await app.isHit(ASH)).toBe(false);
});

test('with a wrong set-up nothing is cached, until the advice is followed', async () => {
  await db.run(`${USERS} CREATE FUNCTION opaque() RETURNS void LANGUAGE plpgsql
    AS $$ BEGIN EXECUTE 'SELECT ' || random(); END $$`);
  const app = withQueries(createApp(db));
  await app.registry.start();
  await app.ask(ASH);
  await expect(app.registry.sync()).rejects.toThrow(/has no publication/);
  // Nothing is cached before the catalog is read anyway. The warning about this function comes after that.
  const other = await connect(db.url);
  await until(
    async () => (await other.query('SELECT opaque()'), /opaque/.test(app.warnings.join())),
  );
  expect(await app.isCached(ASH)).toBe(false);
  await db.run(renameAsh('aspen'), remedyOf(app.warnings[0]));
  await app.registry.sync();
  expect([await app.name(), await app.isHit(ASH)]).toEqual(['aspen', true]);
});

test("a publication that is dropped stops the answers, even with whenDisconnected: 'serve'", async () => {
  const app = await start({ feed: { whenDisconnected: 'serve' } });
  await app.warm(ASH);
  await db.run('DROP PUBLICATION cache', renameAsh('aspen'));
  await expect(app.registry.sync()).rejects.toThrow(/has no publication/);
  expect([await app.name(), await app.isCached(ASH)]).toEqual(['aspen', false]);
});

describe('what another process changes outside the schema', () => {
  const NOTES = 'SELECT tenant, tenant::bytea::text AS bytes FROM notes ORDER BY 1';
  async function startAs(role, settings) {
    const app = await start(
      {},
      `${USERS} ${PUBLISH_ALL}; CREATE TABLE notes (tenant text PRIMARY KEY); INSERT INTO notes VALUES ('a'), ('b');
      CREATE ROLE ${role} LOGIN ${settings}; GRANT SELECT ON notes TO ${role}; ALTER ROLE ${role} SET app.t = 'a';
      ALTER TABLE notes ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON notes USING (tenant = current_setting('app.t'))`,
    );
    const open = async () => {
      const client = counted(await connect(db.url.replace('postgres@', `${role}@`)));
      await app.registry.sync();
      const ask = async () => (await app.registry.cachedQueries(() => client.query(NOTES))).rows;
      return { ask, fresh: async () => (await client.query(NOTES)).rows };
    };
    const first = await open();
    const before = await first.ask();
    expect(await trips(first.ask)).toBe(0);
    return { ...app, open, first, before };
  }

  test("a role's right to bypass row security", async () => {
    const { registry, first, before } = await startAs('auditor', 'BYPASSRLS');
    await db.run('ALTER ROLE auditor NOBYPASSRLS');
    await registry.sync();
    expect([before.length, (await first.ask()).length]).toEqual([2, 1]);
  });

  test("a role's settings, also for a connection that opens before that is noticed", async () => {
    const { open, first } = await startAs('clerk', '');
    await db.run("ALTER ROLE clerk SET app.t = 'b'");
    const tenants = [];
    for (const { ask } of [first, await open(), await open(), first])
      tenants.push((await ask())[0].tenant);
    expect(tenants).toEqual(['a', 'b', 'b', 'a']);
  });

  test("the server's configuration", async () => {
    const { first, before } = await startAs('reader', '');
    await db.run("ALTER SYSTEM SET bytea_output = 'escape'", 'SELECT pg_reload_conf()');
    try {
      await until(async () => (await first.ask())[0].bytes === 'a');
      expect(before[0].bytes).toBe('\\x61');
    } finally {
      await db.run('ALTER SYSTEM RESET bytea_output', 'SELECT pg_reload_conf()');
    }
  });
});
