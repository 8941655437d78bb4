import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { readConfig } from '../../sample-app/src/config.js';
import { startProgram } from '../../scripts/servers/processes.js';
import { clientOf } from '../support/nest.js';
import { expectFreshShop } from './shop.js';

const PLATFORMS = ['express', 'fastify'];

// One app serves all tests of a platform, so each test changes users of its own.
const apps = {};
beforeAll(() =>
  Promise.all(
    PLATFORMS.map(async (platform) => {
      apps[platform] = await startProgram(
        process.execPath,
        ['test/e2e/serve-sample.js', platform],
        /http\S+\n/,
      );
    }),
  ),
);
afterAll(() => Promise.all(Object.values(apps).map((app) => app.stop())));

describe.each(PLATFORMS)('the sample app on %s', (platform) => {
  let send, earlierQueries;
  beforeAll(() => {
    send = clientOf(apps[platform].match[0].trim());
  });
  beforeEach(async () => {
    await send('DELETE', '/cache');
    earlierQueries = (await get('/stats')).databaseQueries;
  });

  const queries = async () => (await get('/stats')).databaseQueries - earlierQueries;

  /** The first change event that `action` causes, from the event stream. */
  async function changeOf(action) {
    const { body } = await fetch(`${send.url}/events`);
    let text = '';
    for await (const chunk of body.pipeThrough(new TextDecoderStream())) {
      if (text === '') await action();
      const match = /event: change\n.*\ndata: (.*)\n/.exec((text += chunk));
      if (match) return JSON.parse(match[1]).map(({ type, list }) => `${type} ${list}`);
    }
  }
  const get = async (path) => (await send('GET', path)).body;

  test('100 concurrent reads of a cold user make one query, and a read by email none', async () => {
    const users = await Promise.all(Array.from({ length: 100 }, () => get('/users/1')));
    expect([new Set(users.map(({ name }) => name)), await queries()]).toEqual([
      new Set(['Alder']),
      1,
    ]);
    expect([await get('/users/by-email/ALDER@example.com'), await queries()]).toEqual([
      users[0],
      1,
    ]);
    expect((await get('/stats')).caches.User.hitRate).toBeGreaterThan(0);
  });

  test('after a change of email, the old one is a 404 and the new one gives the new row', async () => {
    await get('/users/2');
    expect((await send('GET', '/users/by-email/new@example.com')).status).toBe(404);
    const { body } = await send('PATCH', '/users/2', { email: 'new@example.com' });
    const before = await queries();
    expect([
      await get('/users/by-email/new@example.com'),
      await get('/users/2'),
      await queries(),
    ]).toEqual([body, body, before + 1]);
    expect([body.email, (await send('GET', '/users/by-email/aspen@example.com')).status]).toEqual([
      'new@example.com',
      404,
    ]);
  });

  test('a user who was not found is found once created', async () => {
    expect((await send('GET', '/users/21')).status).toBe(404);
    const { body } = await send('POST', '/users', { name: 'Yew', email: 'yew@example.com' });
    expect([body.id, await get('/users/21')]).toEqual([21, body]);
  });

  test('a search is cached until a user changes, and takes its text literally', async () => {
    const names = async (text) =>
      (await get(`/users?name=${encodeURIComponent(text)}`)).map(({ name }) => name);
    expect([await names('EL'), await names('EL'), await queries()]).toEqual([
      ['Elm', 'Hazel', 'Laurel'],
      ['Elm', 'Hazel', 'Laurel'],
      1,
    ]);
    await send('PATCH', '/users/6', { name: "100%'_" });
    expect([await names('EL'), await names("%'_"), await names('%%')]).toEqual([
      ['Hazel', 'Laurel'],
      ["100%'_"],
      [],
    ]);
  });

  test('a page of posts loads its authors in one query', async () => {
    const page = await get('/posts');
    expect([
      page.length,
      page.every(({ author, authorId }) => author.id === authorId),
      await queries(),
    ]).toEqual([10, true, 2]);
    expect([await get('/posts?page=1'), await queries()]).toEqual([page, 2]);
  });

  test('publishing changes the user and the posts, or neither', async () => {
    const publish = (title) => send('POST', '/users/3/posts', { title });
    await Promise.all([get('/users/3'), get('/posts')]);
    expect(await changeOf(() => publish('First'))).toEqual(['User invalidations']);
    expect((await publish('Hello from Beech')).status).toBe(409);
    expect(await get('/users/3')).toMatchObject({ postCount: 2, latestPost: 'First' });
    expect((await get('/posts'))[0].title).toBe('First');
  });

  test("deleting a user removes the user's posts from the cache", async () => {
    const status = () =>
      Promise.all(['/users/20', '/posts/20'].map(async (path) => (await send('GET', path)).status));
    await get('/posts');
    expect([await status(), (await send('DELETE', '/users/20')).status, await status()]).toEqual([
      [200, 200],
      204,
      [404, 404],
    ]);
    expect((await get('/posts')).map(({ id }) => id)).not.toContain(20);
  });

  test('the shop is cached, and never stale', () => expectFreshShop(send));

  test("the figures are the report's", async () => {
    for (let i = 0; i < 4; i++) await get('/posts?page=2');
    const [{ reads, hits }, { methods, queries: statements }] = [
      await get('/stats'),
      await get('/report'),
    ];
    const sum = (field) => [...methods, ...statements].reduce((all, line) => all + line[field], 0);
    expect([await queries(), reads, hits]).toEqual([2, sum('calls'), sum('hits')]);
  });

  test('the mode decides whether a repeated read reaches the database, and the report counts its hits', async () => {
    const hits = async () => (await get('/report')).queries.reduce((sum, it) => sum + it.hits, 0);
    const seen = [];
    for (const mode of ['on', 'shadow', 'off', 'on']) {
      await send('PUT', '/mode', { mode });
      await send('DELETE', '/cache');
      const before = [await queries(), await hits()];
      for (let i = 0; i < 3; i++) await get('/posts/1');
      const { mode: reported } = await get('/report');
      seen.push([reported, (await queries()) - before[0], (await hits()) - before[1]]);
    }
    expect(seen).toEqual([
      ['on', 1, 2],
      ['shadow', 3, 2],
      ['off', 3, 0],
      ['on', 1, 2],
    ]);
  });

  test('bad input is a 400, an unknown user a 404, and a taken email a 409', async () => {
    const cases = [
      [400, 'GET', '/users/abc'],
      [400, 'GET', '/users/99999999999'],
      [400, 'GET', '/users/by-email/nope'],
      [400, 'GET', '/users'],
      [400, 'GET', '/posts?page=0'],
      [400, 'PATCH', '/users/1', { email: 'nope' }],
      [400, 'PATCH', '/users/1', { name: null }],
      [400, 'PATCH', '/users/1', { name: 'a\0b' }],
      [400, 'PATCH', '/users/1', { name: ' ' }],
      [400, 'PATCH', '/users/1', { id: 2 }],
      [400, 'GET', '/categories/1/products?page=0'],
      [400, 'PATCH', '/products/1', { price: 1.5 }],
      [400, 'PATCH', '/outside/products/1', { price: 'free' }],
      [400, 'POST', '/products/1/reviews', { stars: 6 }],
      [400, 'PUT', '/mode', { mode: 'fast' }],
      [404, 'GET', '/products/99'],
      [404, 'PATCH', '/products/99', { price: 1 }],
      [404, 'POST', '/products/99/reviews', { stars: 1 }],
      [409, 'PATCH', '/outside/products/1', { price: 1 }],
      [404, 'GET', '/users/99'],
      [404, 'PATCH', '/users/99', { name: 'x' }],
      [404, 'DELETE', '/users/99'],
      [404, 'POST', '/users/99/posts', { title: 'x' }],
      [409, 'PATCH', '/users/1', { name: 'x', email: 'oak@example.com' }],
      [409, 'POST', '/users', { name: 'x', email: 'oak@example.com' }],
    ];
    for (const [status, ...request] of cases)
      expect([(await send(...request)).status, ...request]).toEqual([status, ...request]);
    expect((await get('/users/1')).name).toBe('Alder');
  });
});

test.each([
  { PORT: 'http' },
  { DATABASE_ISOLATION: 'CHAOS', DATABASE_URL: 'x' },
  { FEED_URL: 'x' },
  { FEED_PUBLICATION: 'x', DATABASE_URL: 'x' },
])('the sample app refuses the environment %j', (env) => {
  expect(() => readConfig(env)).toThrow(Object.keys(env)[0]);
});
