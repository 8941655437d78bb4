import { expect, test } from '@jest/globals';
import { boom, until } from '../../support/harness.js';
import { asStranger, movedTo, NAME, useServer } from '../support.js';
import { setUpQueries, trips } from './support.js';

const server = useServer();
const MAX_STALENESS = 60_000;
const RENAME_FIRST = "UPDATE users SET name = 'new' WHERE id = 1";

/** An instance whose bus delivers its `inbox` at `sync()`, and confirms only then. */
async function onBus() {
  const [outbox, inbox] = [[], []];
  let receiver;
  const bus = {
    maxStaleness: MAX_STALENESS,
    connect(given) {
      receiver = given;
      queueMicrotask(() => (given.gap(), given.confirm(0)));
      return {
        publish: async (payload) => void outbox.push(payload),
        async catchUp() {
          for (const payload of inbox.splice(0)) given.receive(payload);
          given.confirm(0);
        },
        close() {},
      };
    },
  };
  const app = await setUpQueries(server, { bus, now: undefined });
  return { ...app, outbox, inbox, receiver };
}

/** Every registry in a process sees every statement, so the other instance runs first, on its own database. */
async function payloadsOf(text) {
  const { client, registry, outbox } = await onBus();
  outbox.length = 0;
  await client.query(text);
  await registry.sync();
  await registry.close();
  return outbox;
}

test("another instance's write reaches the answers that it changes, and only those", async () => {
  const payloads = await payloadsOf(RENAME_FIRST);
  const app = await onBus();
  expect([await app.isCached(), await app.isCached(NAME, [2])]).toEqual([true, true]);
  await asStranger(app.url, RENAME_FIRST);
  app.inbox.push(...(await movedTo(app.url, payloads)));
  await app.registry.sync();
  expect(await app.name()).toBe('new');
  expect(await trips(() => app.ask(NAME, [2]))).toBe(0);
  expect([await app.isCached(), app.errors, app.warnings]).toEqual([true, [], []]);
});

test("another instance's change of schema gives answers with the new fields", async () => {
  const change = 'ALTER TABLE users ADD age int DEFAULT 7';
  const payloads = await payloadsOf(change);
  const app = await onBus();
  const text = 'SELECT * FROM users WHERE id = 1';
  expect(await app.isCached(text)).toBe(true);
  await asStranger(app.url, change);
  app.inbox.push(...payloads);
  await app.registry.sync();
  expect(await app.isCached(text)).toBe(true);
  expect((await app.ask(text)).rows).toEqual([{ id: 1, name: 'a', age: 7 }]);
});

test('answers that are kept or served are no news for the others', async () => {
  const { isCached, registry, outbox } = await onBus();
  outbox.length = 0;
  expect(await isCached()).toBe(true);
  await registry.sync();
  expect(outbox).toEqual([]);
});

test('nothing is served beyond maxStaleness, until the bus confirms again', async () => {
  const { isCached, ask, receiver, registry } = await onBus();
  expect(await isCached()).toBe(true);
  receiver.confirm(MAX_STALENESS - 1);
  await until(() => registry.getHealth().bus.status === 'down');
  expect([await trips(ask), await trips(ask)]).toEqual([1, 1]);
  await registry.sync();
  expect(await isCached()).toBe(true);
});

test('a bus that has only just failed stops nothing', async () => {
  const { isCached, ask, receiver, errors } = await onBus();
  expect(await isCached()).toBe(true);
  receiver.fail(boom);
  expect([await trips(ask), errors]).toEqual([0, [boom]]);
});

test('a gap drops the answers', async () => {
  const { isCached, name, receiver, registry, url } = await onBus();
  expect(await isCached()).toBe(true);
  await asStranger(url, RENAME_FIRST);
  receiver.gap();
  await registry.sync();
  expect([await name(), await isCached()]).toEqual(['new', true]);
});

test.each([
  ['a write', (receiver, payloads) => payloads.forEach((each) => receiver.receive(each))],
  ['a gap', (receiver) => (receiver.gap(), receiver.confirm(0))],
])('an answer is not kept if the bus told of %s while it was on its way', async (_, hear) => {
  const payloads = await payloadsOf(RENAME_FIRST);
  const { client, name, receiver, registry, url, isCached } = await onBus();
  client.connection.stream.pause();
  const old = name();
  await until(() => client.connection.stream.readableLength > 0);
  await asStranger(url, RENAME_FIRST);
  hear(receiver, await movedTo(url, payloads));
  await registry.sync();
  client.connection.stream.resume();
  expect([await old, await name(), await isCached()]).toEqual(['a', 'new', true]);
});
