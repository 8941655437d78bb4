// Cached results on one library. `process.js` says how it is run.
import assert from 'node:assert/strict';
import { openBlog, rowsOf, SCHEMA } from './blog/schema.js';
import { PRECISION, ROWS } from './precision.js';
import {
  complaints,
  library,
  load,
  openRegistry,
  runChecks,
  startTracer,
  textOf,
  tracer,
  url,
} from './process.js';
import { SPECIAL } from './special.js';

let countSpans = tracer === 'before' ? startTracer() : undefined;
const admin = new (await load('pg')).Client(url);
await admin.connect();
await admin.query(SCHEMA);
// Some libraries connect at once, and then their connections are older than the watcher.
let blog = tracer === 'before' ? await openBlog(library, url, { load }) : undefined;

const registry = await openRegistry({ defaults: { missingTtl: '1h' } });
// Under a second time zone, a read of times would need `vary`.
if (library === 'sequelize') await admin.query("SET TIME ZONE INTERVAL '+00:00' HOUR TO MINUTE");
if (tracer === 'after') countSpans = startTracer();
blog ??= await openBlog(library, url, { load });
await Promise.all([blog.nameOf(1), blog.nameOf(2), admin.query('SELECT 1')]);
await registry.sync();

let loads = 0;
/** Makes a call that is given as data. Some libraries send nothing until they are awaited. */
const call = async ([name, ...args], on = blog) => await on[name](...args);
const cached = (read, on = blog) =>
  registry.getCache('Read').getOrLoad(JSON.stringify(read), () => (loads++, call(read, on)));

async function assertHit(read, message) {
  const before = loads;
  assert.equal(textOf(await cached(read)), textOf(await call(read)), `stale ${message}`);
  assert.equal(loads, before, `a miss ${message}`);
}

async function assertReached(read, write) {
  const old = textOf(await cached(read));
  await assertHit(read, `before ${textOf(write)}`);
  await call(write);
  const fresh = textOf(await call(read));
  assert.notEqual(fresh, old, `${textOf(write)} has changed nothing`);
  assert.equal(textOf(await cached(read)), fresh, `stale after ${textOf(write)}`);
}

const checks = {};
const isOffered = ([name]) => name in blog;
for (const [name, { read, survives, yields }] of Object.entries(PRECISION)) {
  checks[`${name} survives what cannot change it`] = async () => {
    await cached(read);
    for (const write of survives.filter(isOffered)) {
      await call(write);
      await assertHit(read, `after ${textOf(write)}`);
    }
  };
  checks[`${name} yields to what changes it`] = async () => {
    for (const write of yields.filter(isOffered)) await assertReached(read, write);
  };
}

const user = (id) => ['one', 'users', 'id', id];
const rename = (id, name) => ['update', 'users', id, 'name', name];

checks['twenty callers on two connections each depend on their own row'] = async () => {
  const ids = Array.from({ length: 20 }, (_, i) => i + 1);
  await Promise.all(ids.map((id) => cached(user(id))));
  for (const id of ids) await assertReached(user(id), rename(id, 'changed'));
};

checks['a transaction reads its own write, which others see only once it has committed'] =
  async () => {
    await cached(user(1));
    await blog.transaction(async (tx) => {
      await call(rename(1, 'changed'), tx);
      assert.equal((await cached(user(1), tx)).name, 'changed');
      assert.equal((await cached(user(1))).name, 'n1');
      assert.equal((await cached(user(1), tx)).name, 'changed');
    });
    assert.equal((await cached(user(1))).name, 'changed');
    await assertHit(user(1), 'after the commit');
  };

checks['nothing that is rolled back is stored'] = async () => {
  const work = blog.transaction(async (tx) => {
    await call(rename(1, 'changed'), tx);
    await cached(user(1), tx);
    throw new Error('undo');
  });
  await assert.rejects(work, /undo/);
  assert.equal((await cached(user(1))).name, 'n1');
  await assertHit(user(1), 'after the rollback');
};

checks['callers that hold every connection do not wait for a load that needs one'] = async () => {
  let open = 0;
  let outsider;
  let start;
  const started = new Promise((resolve) => (start = resolve));
  const hold = () =>
    blog.transaction(async (tx) => {
      await tx.nameOf(2);
      if (++open === 2) start(void (outsider = cached(user(1))));
      await started;
      return cached(user(1), tx);
    });
  const found = [...(await Promise.all([hold(), hold()])), await outsider];
  assert.deepEqual(
    found.map(({ name }) => name),
    ['n1', 'n1', 'n1'],
  );
};

const tools = { url, load, blog, registry, complaints, call, cached, textOf, assertHit };
Object.assign(checks, SPECIAL[library]?.(tools));

checks['after a close the library works on, and so does the tracer'] = async () => {
  assert.deepEqual(registry.getHealth().database, { status: 'up' });
  await registry.close();
  const before = countSpans?.();
  assert.equal((await call(user(1))).name, 'n1');
  if (countSpans) assert.ok(before > 100 && countSpans() > before, 'the tracer has stopped');
};

await runChecks(checks, () => admin.query(rowsOf(ROWS)));
await Promise.all([blog.close(), admin.end()]);
