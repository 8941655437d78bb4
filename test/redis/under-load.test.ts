import { describe, expect, test } from '@jest/globals';
import { Cluster } from 'ioredis';
import { until } from '../support/harness.js';
import { describeWith, startProxy } from '../support/servers.js';
import {
  demote,
  failOver,
  fill,
  namesPrimary,
  sentinelClient,
  startCluster,
  startClusterNode,
  startPair,
  startSentinel,
  startServer,
} from './topologies.js';
import { startTraffic } from './traffic.js';

const isPrimary = async ({ admin }) => (await admin.role())[0] === 'master';

async function checkFullRedis(policy) {
  const server = await startServer();
  const traffic = await startTraffic({ url: server.url });
  await traffic.betweenWrites(() => fill(server, policy));
  await traffic.check();
  for (const { errors } of traffic.instances()) expect(String(errors)).toContain('OOM');
  await server.admin.config('SET', 'maxmemory', 0);
  await traffic.checkRecovery();
}

describeWith('redis-server')('no call fails, and no read is staler than maxStaleness', () => {
  test('in a Sentinel failover, while the former primary still takes writes', async () => {
    const { primary, replica } = await startPair();
    const sentinel = await startSentinel(primary);
    const traffic = await startTraffic({ client: sentinelClient(sentinel) }, 8);
    await failOver(sentinel, replica);
    await traffic.join();
    expect(await isPrimary(primary)).toBe(true);
    await traffic.check();
    await traffic.checkRecovery();
  });

  test('when the address moves on, and the former primary is a replica with its link down', async () => {
    const { primary, replica } = await startPair();
    const address = await startProxy(primary.port);
    const traffic = await startTraffic({ url: address.url });
    await replica.admin.replicaof('NO', 'ONE');
    address.moveTo(replica.port);
    await demote(primary);
    await traffic.check();
    await traffic.checkRecovery();
  });

  test('when Redis is full under noeviction', () => checkFullRedis('noeviction'));

  // These wait for Redis's own timers. `npm run test:faults` runs them.
  if (!process.env.LONG_FAULTS) return;
  describe('in the longer runs', () => {
    test('when Redis is full under volatile-lru', () => checkFullRedis('volatile-lru'));

    test('until Sentinel has demoted the former primary, and back again', async () => {
      const { primary, replica } = await startPair();
      const sentinel = await startSentinel(primary);
      const traffic = await startTraffic({ client: sentinelClient(sentinel) }, 50);
      await failOver(sentinel, replica);
      await traffic.join();
      await until(async () => !(await isPrimary(primary)), 30_000);
      await traffic.check();
      await failOver(sentinel, primary);
      await traffic.check();
      await traffic.checkRecovery();
    }, 120_000);

    test('when the primary dies with the only Sentinel that was given, and two others replace it', async () => {
      const { primary, replica } = await startPair();
      const config =
        'sentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 3000';
      const sentinels = [];
      for (let i = 0; i < 3; i++)
        sentinels.push(await startSentinel(primary, { quorum: 2, config }));
      for (const { admin } of sentinels)
        await until(async () => (await admin.info('sentinel')).includes('sentinels=3'));
      const traffic = await startTraffic({ client: sentinelClient(sentinels[0]) }, 40);
      await Promise.all([primary.kill(), sentinels[0].kill()]);
      await until(() => namesPrimary(sentinels[1], replica), 30_000);
      await traffic.check();
      await traffic.checkRecovery();
    }, 120_000);

    test('when a Cluster replica takes over', async () => {
      const [primary] = await startCluster();
      const replica = await startClusterNode();
      await replica.cluster('MEET', '127.0.0.1', primary.port, primary.busPort);
      await until(() => replica.cluster('REPLICATE', primary.id).catch(() => false));
      await until(async () => (await replica.admin.info('replication')).includes('link_status:up'));
      const client = new Cluster([{ host: '127.0.0.1', port: primary.port }], {
        lazyConnect: true,
      });
      const traffic = await startTraffic({ client }, 10);
      await replica.cluster('FAILOVER', 'TAKEOVER');
      await traffic.check();
      expect(await isPrimary(primary)).toBe(false);
      await traffic.checkRecovery();
    });
  });
});
