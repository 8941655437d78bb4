// @Live with real clients. They are connected to one process, and another one writes.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { asStranger, USERS, useServer } from '../pg/support.js';
import { afterTest, until } from '../support/harness.js';
import { connect, startInstance, TRANSPORTS } from './clients.js';

const server = useServer();
let url, writer;
beforeAll(async () => {
  url = await server.createDatabase(`${USERS}; ALTER TABLE users DROP CONSTRAINT users_name_key`);
  writer = await startInstance({ url, platform: 'express', transport: 'sse' });
});
afterAll(() => writer?.stop());

const rename = (id, name) =>
  writer.ask('write', `UPDATE users SET name = ${name} WHERE id = ${id}`);

async function start(platform, transport) {
  await writer.ask('write', "DELETE FROM users; INSERT INTO users VALUES (1, 'a'), (2, 'b')");
  const instance = await startInstance({ url, platform, transport });
  afterTest(instance.stop);
  return {
    ...instance,
    subscribers: async () => (await instance.ask('report')).live.subscribers,
    async follow(id) {
      const stream = connect(transport, instance, id);
      afterTest(stream.close);
      await until(() => stream.values.length > 0);
      return stream;
    },
  };
}

describe.each(['express', 'fastify'])('on %s', (platform) => {
  test.each(TRANSPORTS)(
    "a client of %s gets another instance's commits, until it or the app ends",
    async (transport) => {
      const app = await start(platform, transport);
      const [first, failing, staying] = [
        await app.follow(1),
        await app.follow(2),
        await app.follow(3),
      ];
      await writer.ask('write', "BEGIN; UPDATE users SET name = 'lost'; ROLLBACK");
      await rename(1, "'new'");
      await until(() => first.values.length > 1);
      await writer.ask('write', 'DELETE FROM users WHERE id = 1');
      await until(() => first.values.length > 2);
      expect([first.values, staying.values]).toEqual([
        [{ id: 1, name: 'a' }, { id: 1, name: 'new' }, null],
        [null],
      ]);

      first.close();
      await rename(2, "'fail'");
      await until(async () => failing.hasFailed && (await app.subscribers()) === 1);
      await app.ask('close');
      await until(() => staying.isEnded);
    },
  );
});

test.each(['sse', 'ws'])(
  'a slow client of %s gets the latest value, and no queue',
  async (transport) => {
    const stream = await (await start('express', transport)).follow(1);
    stream.pause();
    for (let n = 1; n <= 40; n++)
      await rename(1, `repeat('x', 1000000) || ${n}`).then(() => sleep(30));
    stream.resume();
    await until(() => stream.values.at(-1).name.endsWith('x40'));
    expect(stream.values.length).toBeLessThan(20);
  },
);

test('a write that was made while the bus was cut off arrives afterwards', async () => {
  const stream = await (await start('express', 'sse')).follow(1);
  await sleep(1000);
  await asStranger(
    url,
    `UPDATE users SET name = 'missed' WHERE id = 1;
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name LIKE 'nestjs-lru-cache%'`,
  );
  await until(() => stream.values.length > 1);
  expect(stream.values.at(-1).name).toBe('missed');
});
