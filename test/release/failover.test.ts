import { expect, test } from '@jest/globals';
import { redisBus, redisStore } from 'nestjs-lru-cache/redis';
import { demote, replicated, startPair } from '../redis/topologies.js';
import { until } from '../support/harness.js';
import { instance, sync } from '../support/instances.js';
import { describeWithRelease, loadRelease, releasedInstance } from '../support/release.js';
import { describeWith, startProxy } from '../support/servers.js';

const namespace = 'release';
const read = ({ cache }, value?) => cache.getOrLoad(1, () => value);

describeWith('redis-server')('a failover with the release beside this code', () => {
  describeWithRelease()('protects the release too', () => {
    test('what it had stored is read before, and by neither after', async () => {
      const { primary, replica } = await startPair();
      const release = await loadRelease();
      const old = ({ url }) =>
        releasedInstance({ ttl: '1m', store: release.redisStore({ url, namespace, lease: 1 }) });
      const today = ({ url }) =>
        instance({ ttl: '1m', store: redisStore({ url, namespace, lease: 1 }) });
      const writer = await old(primary);
      await read(writer, 'stored').then(() => sync(writer));
      expect(await read(await today(primary))).toBe('stored');
      await replicated(primary);
      await replica.admin.replicaof('NO', 'ONE');
      expect([await read(await today(replica)), await read(await old(replica))]).toEqual([
        undefined,
        undefined,
      ]);
    });

    test('it empties its memory when a write of this code was lost', async () => {
      const { primary, replica } = await startPair();
      const address = await startProxy(primary.port);
      const writer = await instance({}, { bus: redisBus({ url: address.url, namespace }) });
      await sync(writer);
      await replica.admin.replicaof('NO', 'ONE');
      address.moveTo(replica.port);
      const reader = await releasedInstance(
        {},
        { bus: (await loadRelease()).redisBus({ url: address.url, namespace }) },
      );
      await read(reader, 'old');
      await sync((writer.cache.delete(1), writer), reader);
      expect(reader.cache.has(1)).toBe(true);
      await demote(primary);
      await until(() => reader.events.length > 1);
      expect(reader.events.at(-1)).toEqual(['User invalidations 1 resync remote']);
    });
  });
});
