import { expect, test } from '@jest/globals';
import { poolOf, STACKS } from '../postgres-js/support.js';
import { connect, openRegistry, setUp, until, useServer } from '../support.js';

const server = useServer();
const CLIENTS = 32;
const ROUNDS = Number(process.env.ROUNDS ?? 30);
const SEED = Number(process.env.SEED ?? 1);
const IDS = Array.from({ length: 24 }, (_, i) => i);
const TEAMS = 8;
const SCHEMA = `
  CREATE TABLE accounts (id int PRIMARY KEY, team int, version int DEFAULT 0, stamp int DEFAULT 0);
  INSERT INTO accounts SELECT i, i % ${TEAMS} FROM generate_series(0, ${IDS.length - 1}) i;
  CREATE TABLE owners (id int PRIMARY KEY);
  CREATE TABLE claims (owner int REFERENCES owners DEFERRABLE INITIALLY DEFERRED)`;
/** What the test itself brings about: a lost connection, a conflict, a claim of no owner. */
const EXPECTED =
  /terminat|not queryable|could not serialize|foreign key|ECONNRESET|EPIPE|is aborted|CONNECTION_/;

function randomFrom(seed) {
  return (below) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return Math.floor((seed / 2 ** 32) * below);
  };
}

/**
 * Each write raises its row's version and leaves a stamp of its own. So a read is stale if its version
 * is below one whose commit had returned, and uncommitted if its stamp's commit was never sent.
 */
async function run({ registry, cache, pool, url }, isolation, level) {
  const killer = await connect(url);
  const floors = IDS.map(() => 0);
  const mayHaveCommitted = new Set([0]);
  const rolledBack = new Set();
  const seen = new Set();
  const faults = [];
  const counts = { commits: 0, rollbacks: 0, refused: 0, killed: 0, cut: 0, ownReads: 0 };
  let stamps = 0;

  const raise = ({ id, version }) => (floors[id] = Math.max(floors[id], version));
  function load(client, column, value) {
    const text = `SELECT * FROM accounts WHERE ${column} = $1 ORDER BY id`;
    const ask = async () => (await client.query(text, [value])).rows;
    return level === 'results'
      ? cache.getOrLoad([column, value], ask)
      : registry.cachedQueries(ask);
  }

  async function read(client, id, random, { own = new Map(), floor = [...floors] } = {}) {
    const rows = await (random(3) ? load(client, 'id', id) : load(client, 'team', id % TEAMS));
    for (const row of rows) {
      if (own.has(row.id)) {
        counts.ownReads++;
        if (row.stamp !== own.get(row.id).stamp) faults.push(['not its own write', row]);
      } else {
        if (row.version < floor[row.id]) faults.push(['stale', row, floor[row.id]]);
        if (!mayHaveCommitted.has(row.stamp)) faults.push(['uncommitted', row]);
        seen.add(row.stamp);
      }
    }
  }

  const write = async (client, id, stamp) => {
    const text = 'UPDATE accounts SET version = version + 1, stamp = $2 WHERE id = $1 RETURNING *';
    return (await client.query(text, [id, stamp])).rows[0];
  };

  async function transact(client, random) {
    const floorAtStart = [...floors];
    const own = new Map();
    const look = (id) =>
      read(client, id, random, {
        own,
        floor: isolation === 'READ COMMITTED' ? [...floors] : floorAtStart,
      });
    // Rows are locked in the order of their ids, so the database finds no deadlock.
    const first = random(IDS.length - 1);
    const second = first + 1 + random(IDS.length - 1 - first);
    await client.query(`BEGIN ISOLATION LEVEL ${isolation}`);
    await client.query('SELECT 1');
    for (let i = random(4); i > 0; i--) await look(random(IDS.length));
    own.set(first, await write(client, first, ++stamps));
    await look(first);
    if (random(2)) {
      await client.query('SAVEPOINT inner_part');
      own.set(second, await write(client, second, ++stamps));
      await look(second);
      if (random(2)) {
        await client.query('ROLLBACK TO inner_part');
        own.delete(second);
        await look(second);
      }
    }
    const ending = random(10);
    if (ending < 2) return client.query('ROLLBACK').then(() => counts.rollbacks++);
    if (ending === 2) await client.query('INSERT INTO claims VALUES (1)');
    const written = [...own.values()];
    for (const { stamp } of written) mayHaveCommitted.add(stamp);
    const killed =
      ending === 3 && killer.query('SELECT pg_terminate_backend($1)', [client.processID]);
    if (killed && random(2)) await killed;
    const commit = client.query('COMMIT');
    if (ending === 4) client.connection.stream.destroy();
    try {
      await commit;
      written.forEach(raise);
      counts.commits++;
    } catch (error) {
      if (ending === 2) for (const { stamp } of written) rolledBack.add(stamp);
      counts[['refused', 'killed', 'cut'][ending - 2]]++;
      // Once the caller has found out that its write went through, no older row may be served.
      const { rows } = await killer.query('SELECT * FROM accounts WHERE id = $1', [first]);
      if (rows[0].stamp === own.get(first).stamp) raise(rows[0]);
      throw error;
    }
    if (killed) throw (await killed, new Error('terminated'));
  }

  async function step(random) {
    const kind = random(20);
    const id = random(IDS.length);
    if (kind < 16) return read(pool, id, random);
    if (kind === 16) return raise(await write(pool, id, (mayHaveCommitted.add(++stamps), stamps)));
    const client = await pool.connect();
    await transact(client, random).then(
      () => client.release(),
      (error) => (client.release(error), Promise.reject(error)),
    );
  }

  await Promise.all(
    Array.from({ length: CLIENTS }, async (_, i) => {
      const random = randomFrom(SEED * 1000 + i * 7919);
      for (let round = 0; round < ROUNDS; round++) {
        await step(random).catch((error) => EXPECTED.test(error.message) || faults.push(error));
      }
    }),
  );
  for (const stamp of rolledBack) if (seen.has(stamp)) faults.push(['rolled back', stamp]);
  return { faults, counts, load };
}

async function open(driver, verify) {
  const options = { defaults: { verify } };
  if (driver === 'pg') return setUp(server, { schema: SCHEMA, max: 4, ...options } as never);
  const url = await server.createDatabase(SCHEMA);
  const app = openRegistry(options, { driver: STACKS[driver][0] });
  const pool = poolOf(STACKS[driver], url, 4);
  await pool.query('SELECT 1');
  await app.registry.sync();
  return { ...app, url, pool };
}

test.each([
  ['pg', 'READ COMMITTED', 'results', 0],
  ['pg', 'REPEATABLE READ', 'results', 0],
  ['pg', 'READ COMMITTED', 'results', 1],
  ['pg', 'REPEATABLE READ', 'results', 1],
  ['pg', 'READ COMMITTED', 'queries', 0],
  ['postgres.js 3', 'REPEATABLE READ', 'results', 1],
  ...Object.keys(STACKS).flatMap((driver) => [
    [driver, 'READ COMMITTED', 'results', 0],
    [driver, 'READ COMMITTED', 'queries', 0],
  ]),
])(
  'with 32 clients on 4 connections of %s at %s, none of the %s is stale or uncommitted (verify: %d)',
  async (driver, isolation, level, verify) => {
    const app = await open(driver, verify);
    const { faults, counts, load } = await run(app, isolation, level);
    await app.registry.sync();
    expect([faults, app.errors, app.warnings]).toEqual([[], [], []]);
    for (const [what, count] of Object.entries(counts))
      expect([what, count > 0]).toEqual([what, true]);
    const hits = () => {
      const { methods, queries } = app.registry.getReport();
      return [...methods, ...queries].reduce((sum, line) => sum + line.hits, 0);
    };
    expect(verify ? app.cache.getStats().verified : hits()).toBeGreaterThan(ROUNDS);

    // No write is left open, and what is cached in the end is what the database has.
    for (const row of (await app.pool.query('TABLE accounts')).rows) {
      const before = hits();
      await until(async () => (await load(app.pool, 'id', row.id), hits() > before));
      expect(await load(app.pool, 'id', row.id)).toEqual([row]);
    }
  },
  60_000 + 1000 * ROUNDS,
);
