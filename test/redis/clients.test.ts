import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { expect, test } from '@jest/globals';
import { Cluster, Redis } from 'ioredis';
import { Redis as Redis6 } from 'ioredis6';
import { redisBus, redisStore } from 'nestjs-lru-cache/redis';
import { freePort, startRedis } from '../../scripts/servers.js';
import { afterTest, until, USER, user } from '../support/harness.js';
import { instance, sync, useRedis } from '../support/instances.js';
import { describeWith } from '../support/servers.js';

describeWith('redis-server', 'openssl')("the user's own client", () => {
  const redis = useRedis();

  /** Two instances on one client hear each other and share a store, and the client stays open. */
  async function checkClient(client) {
    afterTest(() => client.disconnect());
    const target = { client, namespace: redis.target.namespace };
    const start = () =>
      instance({ ...USER, ttl: '1m', store: redisStore(target) }, { bus: redisBus(target) });
    const [a, b] = [await start(), await start()];
    await sync(a, b);
    await a.cache.getOrLoad(1, () => user(1));
    await sync(a);
    expect(await b.cache.getOrLoad('1@x', () => null, { by: 'email' })).toEqual(user(1));
    a.cache.delete(1);
    await sync(a, b);
    expect([await b.cache.getOrLoad(1, () => null), a.errors, b.errors]).toEqual([null, [], []]);
    await Promise.all([a.registry.close(), b.registry.close()]);
    expect(await client.ping()).toBe('PONG');
  }

  async function server(options) {
    const started = await startRedis(options);
    afterTest(started.stop);
    return started;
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

  test('over TLS', async () => {
    const { key, cert } = certificate();
    const port = await freePort();
    await server({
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

  test('through Sentinel', async () => {
    const { port } = await server({
      args: ['--sentinel'],
      config: `sentinel monitor main 127.0.0.1 ${redis.port} 1\n`,
    });
    await checkClient(new Redis({ sentinels: [{ host: '127.0.0.1', port }], name: 'main' }));
  });

  test('on a Cluster', async () => {
    const nodes = [];
    for (const slots of [
      [0, 8000],
      [8001, 16_383],
    ]) {
      const busPort = await freePort();
      const { port } = await server({
        args: [
          '--cluster-enabled',
          'yes',
          '--cluster-port',
          busPort,
          '--cluster-announce-ip',
          '127.0.0.1',
        ],
      });
      const admin = new Redis(port, '127.0.0.1');
      afterTest(() => admin.disconnect());
      await admin.call('CLUSTER', 'ADDSLOTSRANGE', ...slots);
      await nodes[0]?.admin.call('CLUSTER', 'MEET', '127.0.0.1', port, busPort);
      nodes.push({ admin, port });
    }
    for (const { admin } of nodes)
      await until(async () => (await admin.call('CLUSTER', 'INFO')).includes('cluster_state:ok'));
    await checkClient(
      new Cluster([{ host: '127.0.0.1', port: nodes[0].port }], { keyPrefix: 'app:' }),
    );
  });
});

function certificate() {
  const folder = mkdtempSync(`${tmpdir()}/lru-tls-`);
  afterTest(() => rmSync(folder, { recursive: true }));
  const [key, cert] = [`${folder}/key.pem`, `${folder}/cert.pem`];
  const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
  execFileSync(
    'openssl',
    ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-keyout', key, '-out', cert, ...subject],
    { stdio: 'ignore' },
  );
  return { key, cert };
}
