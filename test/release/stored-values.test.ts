// What earlier releases stored, word for word. The samples never change: a later release must read them as they are.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';

import { Cached } from 'nestjs-lru-cache';
import { redisStore } from 'nestjs-lru-cache/redis';
import { callKeyOf } from '../../src/core/keys/call-key.js';
import { replicated, startPair, startServer } from '../redis/topologies.js';
import { build } from '../support/arguments.js';
import { setup, USER, user } from '../support/harness.js';
import { KEYS } from '../support/keys.js';

import { serviceWith } from '../support/nest.js';
import { describeWith } from '../support/servers.js';

const linesOf = (name) => readFileSync(`test/release/${name}.jsonl`, 'utf8').trim().split('\n');
const parse = (line) => JSON.parse(line);
const valueOf = (i) => ({ i, at: new Date(5), big: 1n, in: new Map([[1, new Set([2])]]) });
const absent = () => undefined;
const idsIn = async (cache) => (await cache.getMany([1, 2, 3, 4], () => [])).map(({ id }) => id);

async function expectEachKey(cache) {
  for (const [i, key] of KEYS.entries())
    expect(await cache.getOrLoad(key, absent)).toEqual(valueOf(i));
}

const mapOf = (version, type) =>
  new Map(
    linesOf(`stored-by-${version}`)
      .map(parse)
      .flatMap(([kind, ...pair]) => (kind === type ? [pair] : [])),
  );

test('an argument keeps the text of its key, and the note of what that leaves out', () => {
  const type = setup().registry.engine.types.get('User');
  const samples = linesOf('key-texts').map(parse);
  const texts = samples.map(([recipe]) => {
    const { key, argumentShape } = callKeyOf({ type, where: '' }, build(recipe), undefined);
    return [recipe, String(key), argumentShape];
  });
  expect(texts).toEqual(samples);
});

test.each([
  ['0.1.0', 'does not say for which call it is, so a method runs again', 'loaded'],
  ['0.3.0', 'answers a method', valueOf(KEYS.findIndex((key) => key?.page === 2))],
])('what %s stored under an object %s', async (version, _rule, expected) => {
  const caches = { Keyed: { ttl: '1m', store: mapOf(version, 'Keyed') } };
  const { call } = await serviceWith(Cached('Keyed'), async () => 'loaded', { caches });
  expect(await call(KEYS.find((key) => key?.page === 2))).toEqual(expected);
});

describe.each(['0.1.0', '0.3.0'])('what %s stored', (version) => {
  test('in a plain store opens under each kind of key', async () => {
    const { registry, cache, errors } = setup(
      { ...USER, ttl: '1m', store: mapOf(version, 'User') },
      { caches: { Keyed: { ttl: '1m', store: mapOf(version, 'Keyed') } } },
    );
    await expectEachKey(registry.getCache('Keyed'));
    expect([await idsIn(cache), errors]).toEqual([[1, 2, 3, 4], []]);
  });

  describeWith('redis-server')('in Redis', () => {
    /** The sample names the server that it was taken from as its primary, so this one's name takes that place. */
    async function fill({ admin }) {
      const lines = linesOf(`stored-by-${version}`);
      const former = lines.map(parse).find(([, key]) => key.endsWith(':n:primary'))?.[2];
      const [, present] = /master_replid:(\w+)/.exec(await admin.info('replication'));
      for (const line of lines) {
        const [command, key, ...rest] = parse(line.replaceAll(former ?? present, present));
        if (command !== 'SET' && command !== 'HSET') continue;
        await admin.call(command, key, ...rest);
        await admin.pexpire(key, 60_000);
      }
    }

    function open({ url }) {
      const stored = { ttl: '1m', store: redisStore({ url, namespace: 'sample', lease: 1 }) };
      return setup({ ...USER, ...stored, tags: (u) => `t${u.id}` }, { caches: { Keyed: stored } });
    }

    test('opens under each kind of key, and under an alternate key', async () => {
      const server = await startServer();
      await fill(server);
      const { registry, cache, errors } = open(server);
      await expectEachKey(registry.getCache('Keyed'));
      expect([await cache.getOrLoad('1@x', absent, { by: 'email' }), errors]).toEqual([
        user(1),
        [],
      ]);
    });

    test('is removed by a write of its key, its alternate key or its tag', async () => {
      const server = await startServer();
      await fill(server);
      const { registry, cache } = open(server);
      cache.delete(1);
      cache.deleteBy('email', '2@x');
      registry.invalidateTags('t3');
      for (const key of KEYS) registry.getCache('Keyed').delete(key);
      await registry.sync();
      const reader = open(server);
      expect(await idsIn(reader.cache)).toEqual([4]);
      for (const key of KEYS)
        expect(await reader.registry.getCache('Keyed').getOrLoad(key, absent)).toBeUndefined();
    });

    test('is not read after a failover, which may have lost removals', async () => {
      const { primary, replica } = await startPair();
      await fill(primary);
      expect(await idsIn(open(primary).cache)).toEqual([1, 2, 3, 4]);
      await replicated(primary);
      await replica.admin.replicaof('NO', 'ONE');
      expect(await idsIn(open(replica).cache)).toEqual([]);
    });
  });
});
