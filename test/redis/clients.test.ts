import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { Cluster, Redis } from 'ioredis';
import { Cluster as Cluster6, Redis as Redis6 } from 'ioredis6';
import { redisBus, redisStore } from 'nestjs-lru-cache/redis';
import { freePort } from '../../scripts/servers/processes.js';
import { copyOf } from '../../src/redis/clients.js';
import { certificate } from '../support/certificate.js';
import { afterTest, manualSource, until, USER, user } from '../support/harness.js';
import { instance, sync, useRedis } from '../support/instances.js';
import { describeWith, startProxy } from '../support/servers.js';
import { startCluster, startSentinel, startServer } from './topologies.js';

/** Options that would change our replies, or what becomes of our commands, if we inherited them. */
const INTRUSIVE = {
  stringNumbers: true,
  replyMapping: 'resp3',
  enableAutoPipelining: true,
  readOnly: true,
  blockingTimeout: 1,
  blockingTimeoutGrace: 0,
  scripts: {
    xread: { lua: 'return 1', numberOfKeys: 0 },
    evalsha: { lua: 'return 1', numberOfKeys: 0 },
  },
};

describeWith('redis-server', 'openssl')("the user's own client", () => {
  const redis = useRedis();

  /** Two instances on one client hear each other and share a store, and the client stays open. */
  async function checkClient(client) {
    afterTest(() => client.disconnect());
    await checkTarget({ client });
    expect(await client.ping()).toBe('PONG');
  }

  async function checkTarget(where) {
    const target = { ...where, namespace: randomUUID() };
    const start = () =>
      instance({ ...USER, ttl: '1m', store: redisStore(target) }, { bus: redisBus(target) });
    const [a, b] = [await start(), await start()];
    await sync(a, b);
    await a.cache.getOrLoad(1, () => user(1));
    await sync(a);
    expect(await b.cache.getOrLoad('1@x', () => null, { by: 'email' })).toEqual(user(1));
    const source = manualSource();
    const reads = [a.cache.getOrLoad(2, source)];
    await until(() => source.calls.length === 1);
    reads.push(b.cache.getOrLoad(2, source));
    await sync(b);
    source.calls[0].resolve(user(2));
    expect([await Promise.all(reads), source.calls.length]).toEqual([[user(2), user(2)], 1]);
    a.cache.delete(2);
    await until(() => !b.cache.has(2));
    a.cache.delete(1);
    await sync(a, b);
    expect([await b.cache.getOrLoad(1, () => null), a.errors, b.errors]).toEqual([null, [], []]);
    await Promise.all([a.registry.close(), b.registry.close()]);
  }

  test.each([
    [5, Redis],
    [6, Redis6],
  ])('of ioredis %d, with a key prefix and a database number', async (_version, Client) => {
    await redis.admin.flushall();
    const client = new Client(redis.url, { keyPrefix: 'app:', db: 3, commandTimeout: 100 });
    await checkClient(client);
    const keys = await client.keys('*');
    expect([
      keys.length > 0,
      keys.filter((key) => !key.startsWith('app:')),
      await redis.admin.dbsize(),
    ]).toEqual([true, [], 0]);
  });

  test.each([
    [5, Redis],
    [6, Redis6],
  ])(
    'of ioredis %d lends us no option that changes replies or commands',
    async (_version, Client) => {
      await checkClient(new Client(redis.url, INTRUSIVE));
      const { options } = copyOf(
        new Client({
          lazyConnect: true,
          monitor: true,
          commandTimeout: 1,
          socketTimeout: 1,
          later: 1,
        }),
      );
      expect([
        options.monitor,
        options.commandTimeout,
        options.socketTimeout,
        options.later,
      ]).toEqual(Array(4).fill(undefined));
    },
  );

  test("a URL's query lends us no option that changes replies or commands", () =>
    checkTarget({ url: `${redis.url}?stringNumbers=true&monitor=true&socketTimeout=1` }));

  test.each([
    [5, Redis],
    [6, Redis6],
  ])(
    'of ioredis %d, through a Sentinel with a password, behind NAT, whose role is a replica',
    async (_version, Client) => {
      const nat = await startProxy(redis.port);
      const { port } = await startSentinel(redis, { config: 'requirepass secret' });
      const client = new Client({
        ...INTRUSIVE,
        sentinels: [{ host: '127.0.0.1', port }],
        name: 'main',
        role: 'slave',
        sentinelPassword: 'secret',
        natMap: { [`127.0.0.1:${redis.port}`]: { host: '127.0.0.1', port: nat.port } },
        db: 2,
        lazyConnect: true,
      });
      await checkTarget({ client });
      nat.cut();
      const { errors } = await instance({}, { bus: redisBus({ client, namespace: 'nat' }) });
      expect(errors).toHaveLength(1);
    },
  );

  test('reaches the second Sentinel when the first is silent', async () => {
    const { port } = await startSentinel(redis);
    const silent = await startProxy(port);
    silent.silence();
    const sentinels = [silent.port, port].map((port) => ({ host: '127.0.0.1', port }));
    await checkTarget({ client: new Redis({ sentinels, name: 'main', lazyConnect: true }) });
  });

  test('over TLS', async () => {
    const { key, cert } = certificate();
    const port = await freePort();
    await startServer({
      args: [
        '--tls-port',
        port,
        '--tls-key-file',
        key,
        '--tls-cert-file',
        cert,
        '--tls-auth-clients',
        'no',
      ],
    });
    await checkClient(new Redis({ host: '127.0.0.1', port, tls: { ca: readFileSync(cert) } }));
  });

  test('on a Cluster', async () => {
    const nodes = await startCluster();
    for (const Client of [Cluster, Cluster6]) {
      const options = {
        keyPrefix: 'app:',
        scaleReads: 'all',
        redisOptions: { stringNumbers: true, replyMapping: 'resp3' },
      };
      await checkClient(new Client([{ host: '127.0.0.1', port: nodes[0].port }], options));
    }
  });
});
