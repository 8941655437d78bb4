import { describe, expect, test } from '@jest/globals';
import { Cached, CacheEvict } from 'nestjs-lru-cache';
import { boom, setup } from '../support/harness.js';
import { serviceWith, startApp } from '../support/nest.js';

const MINUTE = { ttl: '1m' };
async function repeat(times, work) {
  for (let i = 0; i < times; i++) await work(i);
}

class Users {
  @Cached('User') async find(id) {
    return { id, password: 'secret value' };
  }
  @Cached(MINUTE) async nobody(_id) {
    return null;
  }
  @CacheEvict('User') async rename(_id) {}
}

test('a method that finds nothing and one that is always invalidated look different', async () => {
  const { service, registry } = await startApp([Users]);
  await repeat(30, async () => {
    await service.find('secret key');
    await service.rename('secret key');
  });
  await repeat(40, () => service.nobody('secret key'));
  const report = registry.getReport();
  const unused = { hits: 0, savedMs: 0, bytes: 0, mismatches: [] };
  expect(JSON.parse(JSON.stringify(report))).toEqual({
    warnings: [],
    mode: 'on',
    memory: { used: 0, limit: expect.any(Number) },
    queries: [],
    methods: [
      {
        ...unused,
        name: 'Users.nobody',
        calls: 40,
        removed: { invalidated: 0, expired: 0, evicted: 0 },
        invalidatedBy: [],
        notStored: [
          {
            reason: 'its result was null or undefined',
            remedy: 'Set `missingTtl` to remember that',
            count: 40,
          },
        ],
      },
      {
        ...unused,
        name: 'Users.find',
        calls: 30,
        removed: { invalidated: 30, expired: 0, evicted: 0 },
        invalidatedBy: [{ write: '@CacheEvict on Users.rename', count: 30 }],
        notStored: [],
      },
    ],
  });
  expect(`${report}${JSON.stringify(report)}`).not.toContain('secret');
});

test('as a string it is a table', async () => {
  const { registry, cache, clock } = setup({ maxSize: 2, ttl: '1h' }, { maxMemory: '1mb' });
  expect(String(registry.getReport())).toBe(
    'Mode: on. Memory: 0 B of 1.0 MB.\nNo cached method or query has been called yet.',
  );
  const load = (key) => cache.getOrLoad(key, async () => ((clock.time += 5000), 'x'.repeat(3000)));
  for (const key of [1, 1, 1, 1, 2, 3]) await load(key);
  cache.delete(2);
  expect(String(registry.getReport()).split('\n')).toEqual([
    'Mode: on. Memory: 3 kB of 1.0 MB.',
    '',
    'calls     hits  saved  memory  invalidated  expired  evicted  method',
    '    6  3 (50%)   15 s    3 kB            1        0        1  User',
    '    invalidated 1× by: a delete',
  ]);
  clock.time += 4e6;
  expect(registry.getReport().methods[0]).toMatchObject({ bytes: 0, removed: { expired: 1 } });
});

test.each([
  ['throws', MINUTE, () => Promise.reject(boom), [1], /^it threw/],
  ['is refused by `unless`', { ...MINUTE, unless: () => true }, async () => 1, [1], /^`unless`/],
  ['is skipped by `when`', { ...MINUTE, when: () => false }, async () => 1, [1], /^`when`/],
  [
    'has no variant',
    { ...MINUTE, vary: () => undefined },
    async () => 1,
    [1],
    /^`vary` gave nothing/,
  ],
  [
    'has an argument that makes no key',
    MINUTE,
    async () => 1,
    [1, { page: { done() {} } }],
    /argument 2.*`page\.done`/,
  ],
  [
    'returns what cannot be copied',
    { ...MINUTE, clone: true },
    async () => ({ a: [Promise.resolve()] }),
    [1],
    /`a\[\]`/,
  ],
])('a call that %s has its reason and a remedy', async (_name, options, method, args, reason) => {
  const { call, registry } = await serviceWith(Cached(options), method);
  await repeat(2, () => call(...args).catch(() => {}));
  expect(registry.getReport().methods[0]).toMatchObject({
    calls: 2,
    notStored: [
      { reason: expect.stringMatching(reason), remedy: expect.stringMatching(/\w/), count: 2 },
    ],
  });
});

test('one cause at many places in a record is one reason and one warning', async () => {
  const { registry, cache, warnings } = setup({ clone: true });
  await repeat(30, (i) =>
    cache.getOrLoad(i, async () => ({ [`user${i}`]: new URL('http://localhost') })),
  );
  expect(registry.getReport().methods[0].notStored).toEqual([
    {
      reason: expect.stringContaining('(URL) at `user0`'),
      remedy: expect.stringContaining('immutable'),
      count: 30,
    },
  ]);
  expect(warnings).toHaveLength(1);
});

test('it lists the 200 most called methods', async () => {
  const { registry } = setup();
  await repeat(2100, (i) => registry.getCache(`Type${i}`).getOrLoad(1, async () => 1));
  await registry.getCache('Type2000').getOrLoad(1, async () => 1);
  const { methods } = registry.getReport();
  expect([methods.length, methods[0].name, methods[0].calls]).toEqual([200, 'Type2000', 2]);
});

test('it agrees with the statistics, also on calls that skip the cache and on plain reads', async () => {
  const { registry, cache } = setup();
  await repeat(15, (i) => cache.getOrLoad(i % 8, async () => 1));
  cache.get(0);
  registry.setMode('off');
  await repeat(24, (i) => cache.getOrLoad(i, async () => 1));
  expect(cache.getStats()).toMatchObject({ hits: 8, misses: 8, bypasses: 24, hitRate: 0.2 });
  expect(registry.getReport().methods).toMatchObject([{ name: 'User', calls: 40, hits: 8 }]);
});

describe('a method with a thousand calls and next to no hit gets one warning', () => {
  const growing = [];
  test.each([
    [
      'an argument that grows',
      {},
      ({ call }) => call(1, { ids: (growing.push(1), growing), page: 1 }),
      /argument 2 at `ids` had 40 values in a sample of 40 calls/,
    ],
    [
      'a `key` that is always new',
      { key: () => Math.random() },
      ({ call }) => call(),
      /the result of `key` had/,
    ],
    [
      'a short ttl',
      {},
      ({ call, clock }) => ((clock.time += 1e6), call(1)),
      /expire before they are used/,
    ],
    ['a small cache', { maxSize: 2 }, ({ call }, i) => call(i % 3), /evicted before they are used/],
    [
      'writes',
      {},
      ({ call, registry }) => (registry.clearAllCaches(), call(1)),
      /invalidated before they are used, mostly by: a clear/,
    ],
    ['`unless`', { unless: () => true }, ({ call }) => call(1), /`unless` said so/],
  ])('that names the cause: %s', async (_name, options, step, cause) => {
    const context = await serviceWith(Cached({ ...MINUTE, ...options }), () => 1);
    await repeat(999, (i) => step(context, i));
    expect(context.warnings).toEqual([]);
    expect(String(context.registry.getReport())).toMatch(cause);
    await repeat(300, (i) => step(context, i));
    expect(context.warnings).toEqual([
      expect.stringMatching(/^Service\.method has had 0 hits in 1000 calls/),
    ]);
    expect(context.warnings[0]).toMatch(cause);
  });

  test.each([
    ['one call in ten hits', {}, (i) => i - Number(i % 10 === 1)],
    ['it is switched off', { mode: 'off' }, () => 1],
  ])('unless %s', async (_name, options, keyOf) => {
    const { call, warnings } = await serviceWith(Cached({ ...MINUTE, ...options }), () => 1);
    await repeat(1200, (i) => call(keyOf(i)));
    expect(warnings).toEqual([]);
  });
});

test('the line of memory counts what the rows below it show', async () => {
  const { registry, cache } = setup();
  await cache.getOrLoad(1, () => 'x'.repeat(5000));
  expect(String(registry.getReport())).toMatch(
    /Memory: 0 B of .*, and 5 kB that is kept by reference and not bounded\./,
  );
});
