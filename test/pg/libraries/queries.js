// Cached queries on one library. `process.js` says how it is run.
import assert from 'node:assert/strict';
import DataLoader from 'dataloader';
import { openBlog, rowsOf, SCHEMA } from './blog/schema.js';
import { PRECISION, ROWS } from './precision.js';
import {
  library,
  load,
  openRegistry,
  runChecks,
  startTracer,
  textOf,
  tracer,
  url,
} from './process.js';
import { startWire } from './wire.js';

let countSpans = tracer === 'before' ? startTracer() : undefined;
// Its writes reach no answer, so a caller who sees one has been to the server.
const stranger = new (await load('pg')).Client(url);
stranger[Symbol.for('nestjs-lru-cache.unwatched')] = true;
await stranger.connect();
await stranger.query(SCHEMA);

const registry = await openRegistry();
if (tracer === 'after') countSpans = startTracer();
const wire = await startWire(url);
// A connection that was in use before the registry would never be served.
const blog = await openBlog(library, wire.url, { load, isExtended: false });
await blog.nameOf(1);
await registry.sync();

/** Makes a call that is given as data. Some libraries send nothing until they are awaited. */
const call = async ([name, ...args], on = blog) => await on[name](...args);
const covered = (work) => registry.cachedQueries(work);
const ask = (read) => covered(() => blog[read[0]](...read.slice(1)));

/** What `work` gives, and how many of its statements reach the server, less those that set up a connection. */
async function measure(work) {
  wire.statements.length = 0;
  const result = await work();
  const trips = wire.statements.filter((text) => /users|posts|comments/.test(text)).length;
  return { result, trips };
}

async function assertHit(read, message) {
  const { result, trips } = await measure(() => ask(read));
  const fresh = await measure(() => call(read));
  assert.equal(textOf(result), textOf(fresh.result), `stale ${message}`);
  assert.equal(trips, 0, `a miss ${message}`);
  assert.ok(fresh.trips > 0, `an uncovered hit ${message}`);
  return [result, fresh.result];
}

/** A named statement's first use on each connection goes to the server. */
async function prepareAll() {
  const more = [
    ['one', 'posts', 'id', 1],
    ['all', 'users', 'id', 1],
    user(1),
    ['any', 'users', 'id', [1, 2, 3]],
  ];
  for (const read of [...Object.values(PRECISION).map((it) => it.read), ...more])
    await Promise.all(Array.from({ length: 6 }, () => call(read)));
}

const checks = {};
const isOffered = ([name]) => name in blog;
for (const [name, { read, survives, yields }] of Object.entries(PRECISION)) {
  checks[`${name} is a hit from its first repeat, until a write changes it`] = async () => {
    assert.ok((await measure(() => ask(read))).trips > 0, 'a hit at first');
    assert.deepEqual(...(await assertHit(read, 'at the first repeat')));
    for (const write of survives.filter(isOffered)) {
      await call(write);
      await assertHit(read, `after ${textOf(write)}`);
    }
    for (const write of yields.filter(isOffered)) {
      const old = textOf(await ask(read));
      await call(write);
      assert.notEqual(textOf(await ask(read)), old, `unchanged by ${textOf(write)}`);
      await assertHit(read, `at the repeat after ${textOf(write)}`);
    }
  };
}

const user = (id) => ['one', 'users', 'id', id];
const rename = (id, name) => ['update', 'users', id, 'name', name];

/** Where a library has no entities, a row is saved by an update. */
async function editRow(table, id) {
  const entity = await blog.one(table, 'id', id);
  return { entity, save: () => blog.update(table, id, 'title', entity.title) };
}

for (const [where, around] of Object.entries({ inside: covered, outside: (work) => work() })) {
  checks[`an entity from memory is its reader's own, and is saved ${where} a cover`] = async () => {
    const edit = () => covered(() => (blog.edit ?? editRow)('posts', 1));
    const first = await edit();
    const time = first.entity.updated_at.getTime();
    const second = await measure(edit);
    for (const { entity } of [first, second.result]) {
      entity.title = 'changed';
      entity.updated_at.setTime(0);
    }
    const third = await measure(edit);
    const { title, updated_at } = third.result.entity;
    assert.deepEqual([second.trips, third.trips, title, +updated_at], [0, 0, 't1', time]);
    await around(second.result.save);
    const { rows } = await stranger.query(`SELECT id FROM posts WHERE title = 'changed'`);
    assert.deepEqual(rows, [{ id: 1 }]);
    assert.equal((await edit()).entity.title, 'changed');
  };
}

checks["a DataLoader's batch has the cover of its request"] = async () => {
  const request = async () => {
    const loader = new DataLoader((ids) => call(['any', 'users', 'id', ids]));
    return (await loader.loadMany([1, 2, 3])).map(({ name }) => name).join();
  };
  assert.deepEqual(await measure(() => covered(request)), { result: 'n1,n2,n3', trips: 1 });
  await call(rename(4, 'changed'));
  assert.deepEqual(await measure(() => covered(request)), { result: 'n1,n2,n3', trips: 0 });
  assert.deepEqual(await measure(request), { result: 'n1,n2,n3', trips: 1 });
  await call(rename(2, 'changed'));
  assert.deepEqual(await measure(() => covered(request)), { result: 'n1,changed,n3', trips: 1 });
};

checks['of sixty callers on two connections, just the uncovered reach the server'] = async () => {
  // Not `one`: Prisma merges those calls, and the batch has the first caller's cover.
  const read = (id) => ['all', 'users', 'id', id];
  for (let id = 1; id <= 5; id++) await ask(read(id));
  await stranger.query(`UPDATE users SET name = 'fresh' || id`);
  const callers = Array.from({ length: 60 }, (_, i) => ({ id: 1 + (i % 5), isCovered: i % 3 > 0 }));
  const readTwice = async (id) => [...(await call(read(id))), ...(await call(read(id)))];
  const { result, trips } = await measure(() =>
    Promise.all(
      callers.map(({ id, isCovered }) =>
        isCovered ? covered(() => readTwice(id)) : readTwice(id),
      ),
    ),
  );
  assert.deepEqual(
    result.map((users) => users.map(({ name }) => name)),
    callers.map(({ id, isCovered }) => Array(2).fill(`${isCovered ? 'n' : 'fresh'}${id}`)),
  );
  assert.equal(trips, 40);
};

checks['a transaction ends the cover, so reads in it and after it reach the server'] = async () => {
  await ask(user(1));
  await stranger.query(`UPDATE users SET name = 'fresh'`);
  const { result, trips } = await measure(() =>
    covered(async () => [
      await call(user(1)),
      ...(await blog.transaction(async (tx) => [await call(user(1), tx), await call(user(1), tx)])),
      await call(user(1)),
    ]),
  );
  assert.deepEqual(
    [...result.map(({ name }) => name), trips],
    ['n1', 'fresh', 'fresh', 'fresh', 3],
  );
};

for (const [ending, after] of Object.entries({ commit: 'changed', rollback: 'n1' })) {
  checks[`a cover inside a transaction reads its write, and others see its ${ending}`] =
    async () => {
      await ask(user(1));
      const seen = [];
      const undo = new Error('undo');
      const work = blog.transaction(async (tx) => {
        await call(rename(1, 'changed'), tx);
        for (const on of [tx, blog, tx]) seen.push((await covered(() => call(user(1), on))).name);
        if (ending === 'rollback') throw undo;
      });
      await (ending === 'rollback' ? assert.rejects(work, undo) : work);
      seen.push((await ask(user(1))).name);
      assert.deepEqual(seen, ['changed', 'n1', 'changed', after]);
      await assertHit(user(1), `after the ${ending}`);
    };
}

if (countSpans) {
  checks['a hit makes as many spans as the statements that it stands for'] = async () => {
    const read = ['withPosts', 1];
    const miss = await measure(() => ask(read));
    const before = countSpans();
    const hit = await measure(() => ask(read));
    assert.ok(miss.trips > 0, 'a hit at first');
    assert.deepEqual([hit.trips, countSpans() - before], [0, miss.trips]);
  };
}

if (blog.preparesItself) await prepareAll();
await runChecks(checks, async () => {
  await stranger.query(rowsOf(ROWS));
  registry.clearAllCaches();
});
await Promise.all([blog.close(), stranger.end(), registry.close()]);
