// Who answers a read on each transport. scripts/checks/transports.js runs this outside the checkout.
import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { after, before, describe, test } from 'node:test';
import { createClient } from 'graphql-ws';
import pg from 'pg';
import WebSocket from 'ws';
import { startApp, TRANSPORTS } from './app.js';

const operation = (kind, work = 'read') => ({
  query: `${kind} { run(work: "${work}") { root field } }`,
});
const all = (who) => ({ data: { run: { root: who, field: who } } });

for (const [name, transport] of Object.entries(TRANSPORTS)) {
  describe(name, { timeout: 60_000 }, () => {
    let app;
    before(async () => (app = await startApp(transport)));
    after(() => app?.close());

    const send = async (method, path, json) => {
      const headers = json && { 'content-type': 'application/json' };
      return fetch(app.url + path, { method, headers, body: JSON.stringify(json) });
    };
    const route = async (method, work = 'read') =>
      (await send(method, `/run?work=${work}`, method === 'POST' ? {} : undefined)).text();
    const post = async (json) => (await send('POST', '/graphql', json)).json();
    const rootOf = async (kind, work) => (await post(operation(kind, work))).data.run.root;

    /** The requests that run a work, in pairs of one that is covered and one that is not. */
    const pairs = {
      'GET and POST': [(work) => route('GET', work), (work) => route('POST', work)],
      ...(transport.graphql && {
        'query and mutation': [(work) => rootOf('query', work), (work) => rootOf('mutation', work)],
      }),
    };

    test('GET and HEAD are covered from the middleware on, and POST is not', async () => {
      for (const [method, who, body = who] of [
        ['GET', 'memory'],
        ['POST', 'server'],
        ['HEAD', 'memory', ''],
      ]) {
        assert.equal(await route(method), body);
        assert.deepEqual(app.seen, { middleware: who, guard: who });
      }
    });

    for (const [pair, [covered, uncovered]] of Object.entries(pairs)) {
      test(`${pair}: work that is left behind reaches the server`, async () => {
        const steps = new EventEmitter();
        let left;
        app.works.leave = () => ((left = once(steps, 'go').then(() => app.read())), app.read());
        assert.equal(await covered('leave'), 'memory');
        steps.emit('go');
        assert.equal(await left, 'server');
      });

      test(`${pair}: a callback has its caller's cover, not that of the connection's opener`, async (t) => {
        const steps = new EventEmitter();
        const client = new pg.Client(process.env.DATABASE_URL);
        t.after(() => client.end());
        app.works.open = async () => {
          await client.connect();
          steps.emit('opened');
          await once(steps, 'end');
          return app.read();
        };
        app.works.callBack = () =>
          new Promise((done) => client.query('SELECT 1', () => done(app.read(client))));
        const opener = covered('open');
        await once(steps, 'opened');
        await app.registry.sync();
        const answers = [await covered('callBack'), await uncovered('callBack')];
        steps.emit('end');
        assert.deepEqual([...answers, await opener], ['memory', 'server', 'memory']);
      });
    }

    if (!transport.graphql) {
      test("a WebSocket's connection and messages reach the server", async (t) => {
        const socket = new WebSocket(app.url.replace('http', 'ws'));
        t.after(() => socket.terminate());
        await once(socket, 'open');
        socket.send(JSON.stringify({ event: 'read' }));
        assert.deepEqual(JSON.parse((await once(socket, 'message'))[0]), ['server', 'server']);
      });
      return;
    }

    const [query, mutation] = [operation('query'), operation('mutation')];

    test('a query is covered from its guards on, with its field resolvers', async () => {
      assert.deepEqual(await post(query), all('memory'));
      assert.deepEqual(app.seen, { middleware: 'server', guard: 'memory' });
      const byGet = await send('GET', `/graphql?${new URLSearchParams(query)}`);
      assert.deepEqual(await byGet.json(), all('memory'));
      assert.deepEqual(await post([query, query]), [all('memory'), all('memory')]);
    });

    test('a mutation reaches the server, and so does a query in a batch with it', async () => {
      assert.deepEqual(await post(mutation), all('server'));
      assert.deepEqual(app.seen, { middleware: 'server', guard: 'server' });
      assert.deepEqual(await post([query, mutation]), [all('server'), all('server')]);
      assert.deepEqual(await post([mutation, query]), [all('server'), all('server')]);
    });

    test('a subscription, and any operation on its WebSocket, reaches the server', async (t) => {
      const url = `${app.url.replace('http', 'ws')}/graphql`;
      const client = createClient({ url, webSocketImpl: WebSocket, lazy: false, retryAttempts: 0 });
      t.after(() => client.dispose());
      for (const sent of [{ query: 'subscription { run { root field } }' }, query, mutation]) {
        const { value } = await client.iterate(sent).next();
        assert.deepEqual(value, all('server'));
      }
    });
  });
}
