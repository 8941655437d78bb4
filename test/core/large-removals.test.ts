// A removal of any size takes effect at once, and does its work in short steps.
import { describe, expect, test } from '@jest/globals';
import { keysOf, setup, until, USER, user } from '../support/harness.js';
import { fakeDatabase } from './fake-database.js';

const SIZE = 6000;
const STEP = 8500;
const ids = Array.from({ length: SIZE }, (_, id) => id);
const options = { ...USER, maxSize: null, tags: ['all'], dispatchClearRemoves: true };

/** The most work that was done in one turn of the event loop, until the backlog is empty. */
async function longestStep(registry, act, isDone) {
  const { effort } = registry.engine.budget;
  let [longest, before] = [0, effort.spent];
  act();
  do {
    longest = Math.max(longest, effort.spent - before);
    before = effort.spent;
    await new Promise((resolve) => setTimeout(resolve, 0));
  } while (!registry.engine.backlog.isEmpty || !isDone());
  return longest;
}

async function filled(more = {}) {
  const database = fakeDatabase();
  const context = setup({ ...options, ttl: '1m', ...more }, { database, bus: false });
  await Promise.all(
    ids.map((id) => context.cache.getOrLoad(id, () => (database.read('@users'), user(id)))),
  );
  context.events.length = 0;
  return { ...context, database, table: context.registry.engine.types.get('User').table };
}

describe.each([
  ['a clear', ({ cache }) => cache.clear(), 'clearRemoves'],
  ['a clear of all types', ({ registry }) => registry.clearAllCaches(), 'clearRemoves'],
  ['a tag', ({ registry }) => registry.invalidateTags('all'), 'invalidations'],
  ['a write of the database', ({ database }) => database.host.write(['@users']), 'invalidations'],
  [
    'a gap in the bus',
    ({ registry }) => registry.engine.transactions.forgetAllLoads(),
    'invalidations',
  ],
])('%s', (_, remove, list) => {
  test('hides every entry at once, spares later ones, and tells listeners of each once', async () => {
    const app = await filled();
    const { cache, registry, table, events } = app;
    const last = SIZE - 1;
    const act = () => {
      remove(app);
      expect(table.size).toBeGreaterThan(SIZE / 4);
      expect([cache.get(last), cache.has(last - 1), cache.getBy('email', `${last - 2}@x`)]).toEqual(
        [undefined, false, undefined],
      );
      cache.set(last - 3, user(last - 3, 'new'));
    };
    expect(await longestStep(registry, act, () => table.size <= 1)).toBeLessThan(2 * STEP);
    expect([keysOf(cache), cache.get(last - 3).email]).toEqual([[String(last - 3)], 'new']);
    expect(events.flat().filter((line) => line.startsWith(`User ${list}`))).toHaveLength(SIZE);
  });

  test('shows no entry meanwhile', async () => {
    const app = await filled();
    remove(app);
    expect([app.cache.getSize(), app.cache.getEntries()]).toEqual([0, []]);
    await until(() => app.table.size === 0);
  });
});

test('a large clear reaches values that the shortcuts set and serve', async () => {
  const { cache, registry } = setup({ maxSize: null });
  registry.engine.listeners.all = [];
  for (const id of ids) cache.set(id, 'old');
  cache.clear();
  cache.set(SIZE - 1, 'new');
  expect([cache.get(SIZE - 2), cache.get(SIZE - 1)]).toEqual([undefined, 'new']);
  await until(() => registry.engine.backlog.isEmpty);
  expect(keysOf(cache)).toEqual([String(SIZE - 1)]);
});

test('a gap spares what was set, however much was loaded', async () => {
  const { cache, registry, table } = await filled();
  cache.set('mine', user('mine'));
  registry.engine.transactions.forgetAllLoads();
  await until(() => table.size === 1);
  expect(keysOf(cache)).toEqual(['mine']);
});

test.each(['getReport', 'getStats'])('%s reclaims what has expired in steps', async (method) => {
  const { registry, clock, table } = await filled();
  clock.time += 60_000;
  expect(
    await longestStep(
      registry,
      () => registry[method](),
      () => table.size === 0,
    ),
  ).toBeLessThan(2 * STEP);
});

test('an entry for which one step cannot make room is not stored', async () => {
  const { cache, registry } = setup({ maxSize: null }, { maxMemory: '40mb' });
  for (let id = 0; cache.getStats().evictions === 0; id++)
    await Promise.all(ids.map((i) => cache.getOrLoad(id * SIZE + i, () => 1)));
  const { budget } = registry.engine;
  const before = budget.effort.spent;
  await cache.getOrLoad('large', () => 'x'.repeat(4_000_000));
  expect([
    cache.has('large'),
    budget.effort.spent - before < STEP,
    budget.used <= budget.limit,
  ]).toEqual([false, true, true]);
});

test('a new working set replaces one that once had hits', async () => {
  const { cache } = setup({ maxSize: null }, { maxMemory: '1mb' });
  const read = (key) => cache.getOrLoad(key, () => 'x'.repeat(700));
  for (let i = 0; i < 1500; i++) await Promise.all([await read(`old ${i}`), read(`old ${i}`)]);
  cache.resetStats();
  for (let i = 0; i < 5000; i++) await read(`new ${i % 250}`);
  expect(cache.getStats().hits).toBeGreaterThan(4000);
});

test('many large removals in one call share a step', async () => {
  const { cache, registry } = setup({ maxSize: null });
  const tags = Array.from({ length: 6 }, (_, i) => `tag ${i}`);
  for (let id = 0; id < 2 * SIZE; id++) cache.set(id, id, { tags: [tags[id % 6]] });
  const act = () => registry.invalidateTags(tags);
  expect(await longestStep(registry, act, () => cache.getSize() === 0)).toBeLessThan(2 * STEP);
});
