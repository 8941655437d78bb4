import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { Cluster, Redis } from 'ioredis';
import { redisBus, redisStore } from 'nestjs-lru-cache/redis';
import { manualSource, until, USER, user } from '../support/harness.js';
import { instance, sync } from '../support/instances.js';
import { describeWith, startProxy } from '../support/servers.js';
import {
  demote,
  fill,
  replicated,
  sentinelClient,
  startCluster,
  startPair,
  startSentinel,
  startServer,
} from './topologies.js';

const namespace = 'trust';
const STREAM = `nestjs-lru-cache:{${namespace}}:bus`;
const onBus = ({ url, client }, more = {}) =>
  instance({}, { bus: redisBus({ url, client, namespace, maxStaleness: 400, ...more }) });
const onStore = ({ url, client }, registryOptions?) =>
  instance(
    { ...USER, ttl: '1m', store: redisStore({ url, client, namespace, lease: 1, timeout: '5s' }) },
    registryOptions,
  );
const read = ({ cache }, value?) => cache.getOrLoad(1, () => value);
const serves = async (context) => (await read(context, 'value'), context.cache.has(1));
const promote = ({ admin }) => admin.replicaof('NO', 'ONE');

describeWith('redis-server')('trust in Redis', () => {
  describe('memory is served only while the server takes writes as a primary', () => {
    const set = (name, value) => (server) => server.admin.config('SET', name, value);
    const writable = set('replica-read-only', 'no');

    test.each([
      ['a replica', /replica/, demote, promote],
      ['a replica that takes writes', /replica/, (s) => writable(s).then(() => demote(s)), promote],
      ['full under volatile-lru', /OOM/, (s) => fill(s, 'volatile-lru'), set('maxmemory', 0)],
      [
        'short of replicas',
        /NOREPLICAS/,
        set('min-replicas-to-write', 1),
        set('min-replicas-to-write', 0),
      ],
    ])('not while it is %s', async (_name, reason, fail, mend) => {
      const server = await startServer();
      const a = await onBus(server);
      await until(() => serves(a));
      await fail(server);
      await until(async () => a.errors.length > 0 && !(await serves(a)));
      expect(a.errors.map(String)).toEqual([expect.stringMatching(reason)]);
      await mend(server);
      await until(() => serves(a));
    });

    test('not while no Sentinel answers, though writes still go out', async () => {
      const server = await startServer();
      const sentinel = await startProxy((await startSentinel(server)).port);
      const [a, b] = [await onBus({ client: sentinelClient(sentinel) }), await onBus(server)];
      await until(() => serves(a));
      sentinel.cut();
      await until(async () => a.errors.length > 0 && !(await serves(a)));
      a.cache.delete(7);
      await until(() => b.events.length > 0);
      expect([a.errors.map(String), b.events]).toEqual([
        [expect.stringContaining('no Sentinel names the primary')],
        [['User deleteRemoves 7 delete remote']],
      ]);
      sentinel.heal();
      await until(() => serves(a));
    });

    test('the proof adds nothing to the stream, and is not repeated for each message', async () => {
      const server = await startServer();
      const [a, b] = [await onBus(server, { maxStaleness: '2s' }), await onBus(server)];
      const calls = async (name) =>
        Number(
          new RegExp(`cmdstat_${name}:calls=(\\d+)`).exec(
            await server.admin.info('commandstats'),
          )[1],
        );
      const [length, proofs] = [await server.admin.xlen(STREAM), await calls('set')];
      await until(async () => (await calls('set')) >= proofs + 3);
      expect(await server.admin.xlen(STREAM)).toBe(length);
      await b.registry.close();
      const before = await calls('set');
      for (let id = 0; id < 100; id++) {
        await server.admin.xadd(
          STREAM,
          '*',
          'payload',
          `{"v":3,"from":"x","messages":[[{"kind":"key","cause":"delete","type":"User","key":"${id}"}]]}`,
        );
        await until(() => a.events.length > id);
      }
      expect((await calls('set')) - before).toBeLessThan(50);
    });
  });

  describe('a write that the bus may have lost empties every memory', () => {
    test("on a new primary that has the reader's last entry", async () => {
      const { primary, replica } = await startPair();
      const address = await startProxy(primary.port);
      const [a, b] = [await onBus(primary), await onBus(address)];
      await until(() => serves(b));
      await replicated(primary);
      address.cut();
      await promote(replica);
      await sync((a.cache.delete(1), a));
      address.moveTo(replica.port);
      address.heal();
      await sync(b);
      expect(b.events.at(-1)).toEqual(['User invalidations 1 resync remote']);
    });

    test('when the former primary took it after the readers had moved on', async () => {
      const { primary, replica } = await startPair();
      const address = await startProxy(primary.port);
      const a = await onBus(address);
      await sync(a);
      await promote(replica);
      address.moveTo(replica.port);
      const b = await onBus(address);
      await until(() => serves(b));
      await sync((a.cache.delete(1), a), b);
      expect(b.cache.getSize()).toBe(1);
      await demote(primary);
      await until(() => b.events.length > 1);
      expect(b.events.at(-1)).toEqual(['User invalidations 1 resync remote']);
    });

    test('when Redis has room for proofs, and not for the write', async () => {
      const server = await startServer();
      const [a, b] = [await onBus(server), await onBus(server)];
      await until(() => serves(b));
      const used = Number(/used_memory:(\d+)/.exec(await server.admin.info('memory'))[1]);
      await server.admin.config('SET', 'maxmemory', used + 500_000);
      a.cache.deleteAll([1, ...Array.from({ length: 40 }, (_, i) => `${i}`.padEnd(50_000))]);
      await until(() => b.events.length > 1);
      expect([b.events[1], String(a.errors)]).toEqual([
        ['User invalidations 1 resync remote'],
        expect.stringContaining('OOM'),
      ]);
      await server.admin.config('SET', 'maxmemory', 0);
    });
  });

  describe('the store brings back no value whose removal was lost', () => {
    test.each([
      ['', () => {}],
      [
        ', even if Redis has evicted the note of the former one',
        ({ admin }) => admin.del(`nestjs-lru-cache:{${namespace}}:store:n:primary`),
      ],
    ])('on a new primary%s', async (_name, evict) => {
      const { primary, replica } = await startPair();
      const a = await onStore(primary);
      await read(a, user(1)).then(() => sync(a));
      await replicated(primary);
      await promote(replica);
      await sync((a.cache.delete(1), a));
      await evict(replica);
      const b = await onStore(replica);
      expect(await read(b)).toBeUndefined();
      await read(b, user(1, 'new')).then(() => sync(b));
      expect(await read(await onStore(replica))).toEqual(user(1, 'new'));
    });

    test('when the former primary took it after others had moved on, and the writer is idle since', async () => {
      const { primary, replica } = await startPair();
      const address = await startProxy(primary.port);
      const bus = await startServer();
      const join = () => onStore(address, { bus: redisBus({ url: bus.url, namespace }) });
      const a = await join();
      await promote(replica);
      address.moveTo(replica.port);
      const [b, loader] = [await join(), await onStore(address)];
      await read(loader, user(1)).then(() => sync(loader));
      await sync((a.cache.delete(1), a), b);
      expect(await read(b)).toEqual(user(1));
      await demote(primary);
      await until(() => b.cache.getSize() === 0);
      expect(await read(b)).toBeUndefined();
    });

    test('through a load that began before the failover', async () => {
      const { primary, replica } = await startPair();
      const address = await startProxy(primary.port);
      const [a, b] = [await onStore(primary), await onStore(address)];
      const source = manualSource();
      const loading = b.cache.getOrLoad(1, source);
      await until(() => source.calls.length === 1);
      await replicated(primary);
      await promote(replica);
      await sync((a.cache.delete(1), a));
      address.moveTo(replica.port);
      address.heal();
      await sleep(20);
      source.calls[0].resolve(user(1));
      await loading.then(() => sync(b));
      expect(await read(await onStore(replica))).toBeUndefined();
    });
  });

  test('while a Cluster moves its slot the store is a miss, nothing is corrupt, and then it works again', async () => {
    const [from, to] = await startCluster();
    const client = new Cluster([{ host: '127.0.0.1', port: from.port }], { lazyConnect: true });
    const join = () => onStore({ client }, { bus: redisBus({ client, namespace }) });
    const a = await join();
    await a.cache.getMany([1, 2], () => [user(1), user(2)]).then(() => sync(a));
    const slot = await from.cluster('KEYSLOT', STREAM);
    await to.cluster('SETSLOT', slot, 'IMPORTING', from.id);
    await from.cluster('SETSLOT', slot, 'MIGRATING', to.id);
    a.cache.delete(1);
    const errors = [];
    // The log goes in the middle, so that each node is asked while it has only some of the keys.
    const keys = await from.cluster('GETKEYSINSLOT', slot, 100);
    for (const group of [/:v:/, /:store$/, /./]) {
      const moving = keys.filter((key) => group.test(key));
      await from.admin.migrate('127.0.0.1', to.port, '', 0, 5000, 'KEYS', ...moving);
      const b = await onStore({ client });
      expect(await read(b, user(1, 'new'))).toEqual(user(1, 'new'));
      errors.push(...b.errors);
    }
    for (const { cluster } of [to, from]) await cluster('SETSLOT', slot, 'NODE', to.id);
    await sync(a);
    expect(errors.map(String)).toEqual(Array(6).fill(expect.stringContaining('moving the slot')));
    const b = await join();
    expect(await read(b)).toBeUndefined();
    await sync(a, b);
    await read(b, user(1, 'new')).then(() => sync(b));
    expect(await read(await join())).toEqual(user(1, 'new'));
  });

  describe('a reply of an unexpected shape is a failure', () => {
    /** A client whose copies change the replies to one command, while `isOn`. */
    function distorting(url, command, distort) {
      const client = Object.assign(new Redis(url, { lazyConnect: true }), { isOn: false });
      client.duplicate = (options) => {
        const copy = Redis.prototype.duplicate.call(client, options);
        const send = copy[command].bind(copy);
        copy[command] = (...args) =>
          send(...args).then((reply) => (client.isOn ? distort(reply) : reply));
        return copy;
      };
      return client;
    }

    const SCRIPT_REPLIES = [
      ['evalsha', () => null],
      ['evalsha', ([, reply]) => [7, reply]],
      ['evalsha', ([primary]) => [primary, []]],
      ['evalsha', ([primary]) => [primary, 'OK']],
    ];

    test.each([
      ['xread', () => ({})],
      ['xread', () => []],
      ['xread', () => [[STREAM, [['1-1', { payload: '' }]]]]],
      ['xrange', () => ({ length: 1 })],
      ...SCRIPT_REPLIES,
    ])('of the bus, to %s: %s', async (command, distort) => {
      const client = distorting((await startServer()).url, command, distort);
      const a = await onBus({ client });
      client.isOn = true;
      await until(() => a.errors.length > 0);
      expect(a.errors[0].message).toContain('unexpected shape');
    });

    test.each([
      ...SCRIPT_REPLIES,
      ['evalsha', ([primary, [time]]) => [primary, [time, ['0']]]],
      ['evalsha', ([primary, [time]]) => [primary, [time, ['{}', '1000']]]],
    ])('of the store, to %s: %s', async (command, distort) => {
      const client = distorting((await startServer()).url, command, distort);
      const a = await onStore({ client });
      client.isOn = true;
      expect([await read(a, user(1)), a.errors.map(String)]).toEqual([
        user(1),
        [expect.stringContaining('unexpected shape')],
      ]);
    });
  });

  describe('a restricted user', () => {
    const manual = readFileSync('docs/several-instances.md', 'utf8');
    const rightsOf = (part) =>
      new RegExp(`^\\| ${part} +\\| \`(.*?)\``, 'm').exec(manual)[1].split(' ');

    async function restrictedTo(server, rights) {
      await server.admin.acl('SETUSER', 'app', 'on', '>secret', '~nestjs-lru-cache:*', ...rights);
      return { url: `redis://app:secret@127.0.0.1:${server.port}` };
    }

    const commandsIn = (file) =>
      [...readFileSync(`src/redis/${file}.ts`, 'utf8').matchAll(/redis\.p?call\('(\w+)'/g)].map(
        ([, name]) => `+${name.toLowerCase()}`,
      );

    test("needs no command of the bus but the manual's", async () => {
      const rights = [...rightsOf('both'), ...rightsOf('the bus')];
      expect(rights).toEqual(expect.arrayContaining(['script', 'bus-scripts'].flatMap(commandsIn)));
      const server = await startServer();
      const where = await restrictedTo(server, rights);
      const [a, b] = [await onBus(where), await onBus(where)];
      await until(() => serves(b));
      await sync((a.cache.delete(1), a), b);
      expect([b.cache.has(1), a.errors, b.errors]).toEqual([false, [], []]);
    });

    test("needs no command of the store but the manual's", async () => {
      const rights = [...rightsOf('both'), ...rightsOf('the store')];
      expect(rights).toEqual(
        expect.arrayContaining(['script', 'store-script'].flatMap(commandsIn)),
      );
      const where = await restrictedTo(await startServer(), rights);
      const [a, b] = [await onStore(where), await onStore(where)];
      await read(a, user(1)).then(() => sync(a));
      expect(await read(b)).toEqual(user(1));
      await sync((b.cache.clear(), b));
      expect([await read(b), a.errors, b.errors]).toEqual([undefined, [], []]);
    });

    test.each(['-time', '-hmget'])(
      'with %s is told where to look, and of no corruption',
      async (lack) => {
        const a = await onStore(await restrictedTo(await startServer(), ['+@all', lack]));
        expect(await read(a, user(1))).toEqual(user(1));
        expect(new Set(a.errors.map(String))).toEqual(
          new Set([expect.stringContaining('"A restricted user"')]),
        );
      },
    );
  });

  test('the bus is named after its namespace', () => {
    expect(redisBus({ url: 'redis://127.0.0.1', namespace }).name).toBe(namespace);
  });
});
