import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { startRedis } from '../../../scripts/servers/processes.js';
import { Scheduler } from '../../properties/simulated-database.js';
import { afterTest, until } from '../../support/harness.js';
import { describeWith } from '../../support/servers.js';
import { startDetour } from './app.js';
import { MAX_STALENESS, startReplica } from './replica.js';
import { PUBLISH_ALL, usePostgres } from './server.js';

const BUSY = [1, 2, 3, 4, 5, 6, 7, 8];
/** Written once in the middle of each fault, so that no later write can hide a lost one. */
const WITNESS = 9;
const IDS = [...BUSY, WITNESS, 10];
const CLIENTS = 6;
const HOLDERS = `SELECT application_name FROM pg_replication_slots JOIN pg_stat_activity ON pid = active_pid`;
const PAGE = `SELECT p.*, to_json(u) AS author FROM posts p JOIN users u ON u.id = p."authorId"
  ORDER BY p.id DESC LIMIT 10`;

/** Mixed work on the replicas, and an outside writer, until `stop`. */
function startLoad(db, emails, replicas) {
  const committed = [];
  const failures = [];
  const load = {
    replicas: new Set(replicas),
    isDatabaseDown: false,
    requests: new Set(),
    /** Counts a post from outside. From `maxStaleness` later, nobody may show a lower count. */
    async write(id) {
      const count = await db.value(
        `UPDATE users SET "postCount" = "postCount" + 1 WHERE id = ${id} RETURNING "postCount"`,
      );
      committed.push({ id, count: Number(count), dueAt: performance.now() + MAX_STALENESS });
    },
    async withdraw(replica) {
      load.replicas.delete(replica);
      await Promise.allSettled(load.requests);
    },
    async stop() {
      isOver = true;
      await Promise.all(workers);
      expect(failures.slice(0, 3)).toEqual([]);
    },
  };

  async function request({ oneIn, pick }) {
    const { send, name } = pick([...load.replicas]);
    const [id, busy, sentAt] = [pick(IDS), pick(BUSY), performance.now()];
    const { status, body } = await (oneIn(20)
      ? send('POST', `/users/${busy}/posts`, { title: `post ${sentAt}` })
      : oneIn(20)
        ? send('PATCH', `/users/${busy}`, { name: `name ${sentAt}` })
        : send('GET', pick([`/users/${id}`, `/users/by-email/${emails.get(id)}`, '/posts'])));
    if (status >= 300) throw new Error(`${name} answered ${status}: ${JSON.stringify(body)}`);
    for (const user of [body].flat().map((item) => item.author ?? item)) {
      const due = committed.findLast((write) => write.id === user.id && write.dueAt < sentAt);
      if (Number(user.postCount) < due?.count) failures.push({ name, stale: user, due, sentAt });
    }
  }

  async function writeOutside({ pick, oneIn }) {
    await load.write(pick(BUSY));
    if (oneIn(3)) await db.run('DELETE FROM posts WHERE id = (SELECT max(id) FROM posts)');
    await sleep(20);
  }

  let isOver = false;
  const workers = [writeOutside, ...Array(CLIENTS).fill(request)].map(async (work, seed) => {
    const random = new Scheduler(seed);
    while (!isOver) {
      const working = work(random);
      load.requests.add(working);
      await working.catch((error) => load.isDatabaseDown || failures.push(error));
      load.requests.delete(working);
      await sleep(5);
    }
  });
  afterTest(() => ((isOver = true), Promise.all(workers)));
  return load;
}

function throughFaults(hasRedis) {
  const db = usePostgres();

  test('no request fails, none is stale past maxStaleness, and after sync() each serves what the database holds', async () => {
    const redis = hasRedis ? await startRedis() : undefined;
    afterTest(() => redis?.stop());
    await db.run(PUBLISH_ALL);
    const detour = await startDetour(db);
    const urls = { databaseUrl: db.url, feedUrl: detour.url, redisUrl: redis?.url };
    const replicas = [];
    for (const name of ['a', 'b', 'c']) replicas.push(await startReplica(name, urls));
    const users = () => db.run(`SELECT * FROM users WHERE id IN (${IDS})`);
    const emails = new Map((await users()).map(({ id, email }) => [id, email]));
    const holders = async () => (await db.run(HOLDERS)).map((row) => row.application_name);
    const holder = async () => {
      const [name] = await holders();
      return replicas.find((replica) => replica.name === name);
    };
    const areUp = async (some) => (await Promise.all(some.map((r) => r.isUp()))).every(Boolean);
    const outlast = () => sleep(MAX_STALENESS + 500);

    /** Twice, so that the second time shows that it is the cache that is right. */
    async function expectExact(fault) {
      await until(() => areUp(replicas), 30_000);
      expect([fault, (await holders()).length]).toEqual([fault, hasRedis ? 1 : 3]);
      for (const replica of replicas) await replica.sync();
      const expected = { '/posts': await db.run(PAGE) };
      for (const user of await users()) {
        expected[`/users/${user.id}`] = expected[`/users/by-email/${user.email}`] = user;
      }
      for (const replica of replicas) {
        await replica.sync();
        const before = await replica.hits();
        for (const [path, body] of [...Object.entries(expected), ...Object.entries(expected)]) {
          const served = (await replica.send('GET', path)).body;
          expect([fault, replica.name, path, served]).toEqual([fault, replica.name, path, body]);
        }
        expect((await replica.hits()) - before).toBeGreaterThanOrEqual(2 * IDS.length);
      }
    }

    const FAULTS = {
      async 'no fault'(load) {
        await load.write(WITNESS);
        await outlast();
      },
      async 'the link goes silent'(load) {
        detour.silence();
        await load.write(WITNESS);
        await outlast();
        detour.heal();
      },
      async "the slot's connection is killed"(load) {
        await db.run('SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots');
        await load.write(WITNESS);
        await outlast();
      },
      async 'the server restarts'(load) {
        load.isDatabaseDown = true;
        await db.restart();
        await load.write(WITNESS);
        await Promise.allSettled(load.requests);
        load.isDatabaseDown = false;
        await outlast();
      },
      async 'a column is rewritten, and a large transaction follows'() {
        await db.run(
          `ALTER TABLE users ALTER "postCount" TYPE int USING "postCount" + 1000`,
          `INSERT INTO posts ("authorId", title) SELECT 10, i FROM generate_series(1, 50000) i`,
        );
        await outlast();
      },
      async 'the holder is killed'(load) {
        const victim = await holder();
        await load.withdraw(victim);
        await victim.signal('SIGKILL');
        await load.write(WITNESS);
        await outlast();
        await until(() => areUp([...load.replicas]));
        replicas[replicas.indexOf(victim)] = await startReplica(victim.name, urls);
      },
      async 'the holder is frozen'(load) {
        const victim = await holder();
        await load.withdraw(victim);
        void victim.signal('SIGSTOP');
        await load.write(WITNESS);
        await outlast();
        await until(
          async () => !(await holders()).includes(victim.name) && areUp([...load.replicas]),
        );
        // Requests that wait in its sockets are the first thing that it sees.
        load.replicas.add(victim);
        await sleep(200);
        void victim.signal('SIGCONT');
        await sleep(500);
      },
      ...(hasRedis && {
        async 'Redis restarts'(load) {
          await redis.kill();
          await load.write(WITNESS);
          await outlast();
          await redis.restart();
        },
      }),
    };

    await expectExact('the start');
    for (const [fault, inject] of Object.entries(FAULTS)) {
      const load = startLoad(db, emails, replicas);
      await sleep(300);
      await inject(load);
      await load.stop().catch((error) => Promise.reject(new Error(`${fault}: ${error.message}`)));
      await expectExact(fault);
    }
  }, 200_000);
}

describe('three processes and an outside writer, through the faults', () => throughFaults(false));
describeWith('redis-server')('the same with Redis', () => throughFaults(true));
