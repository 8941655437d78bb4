import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { buildSync } from 'esbuild';
import { chromium } from 'playwright-core';
import { findProgram, startProgram, startSampleApp } from '../../scripts/servers/processes.js';
import { afterTest } from '../support/harness.js';
import { clientOf } from '../support/nest.js';
import { CHROMIUM, describeWith } from '../support/servers.js';

const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

describeWith(CHROMIUM)('in Chromium', () => {
  let browser, onPglite, onPostgres;
  beforeAll(() =>
    Promise.all([
      chromium
        .launch({ executablePath: findProgram(...CHROMIUM), args: QUIET })
        .then((it) => (browser = it)),
      startSampleApp().then((it) => (onPglite = it)),
      startSampleApp({ FEED_MAX_STALENESS: '20s' }, { asNpmStart: true }).then(
        (it) => (onPostgres = it),
      ),
    ]),
  );
  afterAll(() => Promise.all([browser?.close(), onPglite?.stop(), onPostgres?.stop()]));

  async function open(url, viewport = { width: 1440, height: 810 }) {
    const page = await browser.newPage({ viewport });
    const errors = [];
    page.on('pageerror', (error) => errors.push(error));
    afterTest(() => page.close().then(() => expect(errors).toEqual([])));
    await page.goto(url);
    const shows = (selector, hasText) => page.locator(selector, { hasText }).first().waitFor();
    const click = (name) => page.getByRole('button', { name }).click();
    const submit = async (label, text, name) => (
      await page.getByLabel(label).fill(text),
      click(name)
    );
    return { page, shows, click, submit };
  }

  test("on PGlite, a visitor reads, renames and deletes a user, and sees the cache's side of it", async () => {
    const { page, shows, click, submit } = await open(onPglite.url);
    await shows('#link', 'Live');
    await shows('#notice', 'no feed');
    await shows('#prices', 'Shears');
    const sent = async () => (await clientOf(onPglite.url)('GET', '/stats')).body.databaseQueries;
    const sentBefore = await sent();
    expect(await page.isDisabled('#outside')).toBe(true);
    await click('Fire 100 reads');
    await shows('#result', '100 reads made 1 database query.');
    await shows('#reads', /^100$/);
    await submit('Id or email', 'alder@example.com', 'Look up');
    await shows('#reads', /^101$/);
    await shows('#queries', new RegExp(`^${sentBefore + 1}$`));

    await submit('New name', '<img src=x>', 'Rename');
    await shows('#result', '<img src=x>');
    await click('Look up');
    await shows('#entries', '<img src=x>');
    expect(await page.locator('img').count()).toBe(0);
    await page.getByLabel('New name').clear();
    await page.getByRole('button', { name: 'Delete user' }).dblclick({ delay: 100 });
    await shows('#events', 'deleted User 1');
    await shows('#result', 'are deleted');
    await click('Look up');
    await shows('#result.error', '404');

    await submit('Id or email', 'Aspen', 'Look up');
    await shows('#result.error', /^Enter an id/);
    await submit('Id or email', '2', 'Look up');
    await submit('New name', 'x'.repeat(200), 'Rename');
    await shows('#result.error', /^400: name must be a text of 1 to 80 characters$/);
    await click('Search');
    await shows('#result', 'Juniper');
    await click('Latest posts');
    await shows('#result', 'by Willow');
    await page.getByLabel('Post title').fill('Notes on bark');
    await page.getByRole('button', { name: 'Publish' }).dblclick({ delay: 100 });
    await shows('#result', 'Aspen has 2 posts');
    await click('Fire 100 reads');
    await shows('#result', '100 reads made 1 database query.');
    await shows('#reads', /^2\d\d$/);

    await page.getByRole('link', { name: 'OpenAPI' }).click();
    await shows('.swagger-ui', 'by-email');
  });

  test('a change from outside the app takes just the entries that read the row, and the page says why', async () => {
    const { page, shows, click } = await open(onPostgres.url);
    const send = clientOf(onPostgres.url);
    await send('POST', '/sync');
    const departed = () => page.locator('.departed strong').allTextContents();
    // Whatever else a write takes is gone by then, and shows in the state that counts the next read.
    const settle = async () => {
      expect((await send('POST', '/sync')).status).toBe(204);
      await send('GET', '/users/1');
      await shows('#reads', new RegExp(`^${(await send('GET', '/stats')).body.reads}$`));
    };
    await shows('#health', 'Watcher upFeed upBus up');
    await shows('#prices', 'Shears');
    await click('Browse the shop');
    await shows('#result', '4 pages and 4 products took 16 database queries.');
    await click('Look up');
    await shows('#tally', '9 cached, 0 gone');
    expect(
      await page.locator('tr', { hasText: 'product(4)' }).locator('code').allTextContents(),
    ).toEqual(['products where id = 4', 'categories where id = 1', 'reviews where productId = 4']);
    await shows('#entries', 'products where categoryId = 1 and id in (4, 5, 6)');
    await click('Browse the shop');
    await shows('#result', 'took 0 database queries.');
    await shows('.figures', /47% hit rate\s+17 reads\s+8 hits\s+\d+ SQL statements sent/);

    await click('Change from outside the app');
    await shows('#result', 'UPDATE products SET price = 30 WHERE id = 4');
    await shows('#prices', 'Shears $30');
    await settle();
    expect(await departed()).toEqual(['ShopService.page(1, 2)', 'ShopService.product(4)']);
    expect(await page.locator('.departed td:last-child').allInnerTexts()).toEqual(
      Array(2).fill('invalidated\nan outside write changed what it read'),
    );
    await click('Latest posts');
    await shows('#result', '10 posts took 2 database queries.');
    await click('Latest posts');
    await shows('#result', '10 posts took 0 database queries.');
    await shows('#report tr', /^SELECT .* FROM "posts".*50%/);
    await shows('#report', 'invalidated 1× by the feed');
    await shows('#entries', 'Query(posts)SELECT … FROM posts ORDER BY id DESC');
    if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT });
    await click('Browse the shop');
    await shows('#result', 'took 4 database queries.');
    await shows('#tally', '20 cached, 0 gone');
    expect(await page.locator('.cached', { hasText: 'Shears $30' }).count()).toBe(2);

    await click('Add a review');
    await shows('#result', 'one more review');
    await settle();
    expect(await departed()).toEqual(['ShopService.product(4)']);
    await shows('.departed small', /^a write changed/);
    await page.getByLabel('Product').fill('99');
    await click('Change from outside the app');
    await shows('#result.error', '404');
    await click('Empty the caches');
    await shows('#tally', '0 cached, 20 gone');
    await shows('.departed', 'its cache was emptied');
  });

  test('a change in the app is never called an outside write', async () => {
    const { page, shows, click, submit } = await open(onPostgres.url);
    for (let price = 100; price < 110; price++) {
      await clientOf(onPostgres.url)('POST', '/sync');
      await click('Browse the shop');
      await shows('#tally', ' 0 gone');
      await shows('.cached', 'product(4)');
      await submit(/^Price/, String(price), 'Change in the app');
      await shows('.departed small', 'write changed');
      expect(await page.textContent('#entries')).not.toContain('outside');
    }
  });

  test('on a small laptop the result is in sight, each method has its name, and a failed change of mode is undone', async () => {
    const { page, shows, click } = await open(onPglite.url, { width: 1280, height: 657 });
    await page.getByLabel('Shadow').click();
    await click('Browse the shop');
    await shows('#notice', 'In shadow mode');
    const { y, height } = await page.locator('#result').boundingBox();
    expect([height > 60, y + height < 657]).toEqual([true, true]);
    const cutOff = await page.$$eval('#report strong', (names) =>
      names.filter(
        (it) =>
          !it.title.startsWith('SELECT') &&
          (it.scrollWidth > it.clientWidth || it.scrollHeight > it.clientHeight),
      ),
    );
    expect(cutOff).toEqual([]);
    if (process.env.LAPTOP_SCREENSHOT)
      await page.screenshot({ path: process.env.LAPTOP_SCREENSHOT });
    await page.route('**/mode', (route) => route.abort(), { times: 1 });
    await page.getByLabel('Off', { exact: true }).click();
    await shows('#result.error', '');
    expect(await page.getByLabel('Shadow').isChecked()).toBe(true);
    await page.getByLabel('On', { exact: true }).click();
    await shows('#result', 'The mode is now "on"');
  });

  test('on a phone nothing is cut off, and the switch changes the mode', async () => {
    const { page, shows, click } = await open(onPglite.url, { width: 360, height: 740 });
    await click('Browse the shop');
    await click('Latest posts');
    await shows('#entries', 'Spade');
    await shows('#report', 'SELECT');
    await shows('#memory', /^[1-9]\d* kB$/);
    const cutOff = await page.$$eval('html, section, .scroll', (nodes) =>
      nodes.filter((it) => it.scrollWidth > it.clientWidth).map((it) => it.outerHTML.slice(0, 80)),
    );
    expect(cutOff).toEqual([]);
    if (process.env.PHONE_SCREENSHOT)
      await page.screenshot({ path: process.env.PHONE_SCREENSHOT, fullPage: true });

    const outcomes = [
      ['Shadow', 'took 16 database queries.'],
      ['On', 'took 0 database queries.'],
    ];
    for (const [mode, outcome] of outcomes) {
      await page.getByLabel(mode, { exact: true }).click();
      await shows('#result', `The mode is now "${mode.toLowerCase()}".`);
      await click('Browse the shop');
      await shows('#result', outcome);
    }
  });

  test("two instances need no Redis, and each page shows the other's changes", async () => {
    const env = { PATH: process.env.PATH, PORT: '0' };
    const pair = await startProgram(
      process.execPath,
      ['scripts/sample/start-pair.js'],
      /at (\S+)\n.*at (\S+)\nOpen/,
      { env },
    );
    afterTest(async () => expect(await pair.stop()).toBe(0));
    const [a, b] = [await open(pair.match[1]), await open(pair.match[2])];
    await b.click('Look up');
    await b.shows('#entries', 'Alder');
    await a.submit('New name', 'Yew', 'Rename');
    await b.shows('#events', /invalidated User 1 \w+, from outside/);
    await b.click('Look up');
    await b.shows('#result', 'Yew');
    await a.click('Change in the app');
    await b.shows('#prices', 'Shears $30');
  });

  test('the core runs from a bundle, where a transaction covers the synchronous part of its work', async () => {
    const stdin = { contents: "export * from 'nestjs-lru-cache/core'", resolveDir: process.cwd() };
    const { outputFiles } = buildSync({
      stdin,
      bundle: true,
      platform: 'browser',
      globalName: 'core',
      write: false,
    });
    const { page } = await open('about:blank');
    await page.addScriptTag({ content: outputFiles[0].text });
    const result = await page.evaluate(`(async () => {
      const caches = { User: { ttl: '1m', store: new Map() } };
      const [registry, other] = [0, 1].map(() => new core.CacheRegistry({ caches }));
      const cache = registry.getCache('User');
      const events = [];
      registry.registerCacheChangedHandler((event) => events.push(core.listChanges(event).map(({ key }) => key)));
      await registry.transaction(async () => {
        cache.set(1, 'a');
        cache.set(2, 'b');
        await null;
        cache.set(3, 'c');
      });
      await cache.getOrLoad({ id: 4 }, async () => new Date(4));
      await registry.sync();
      return [events.slice(0, 2), (await other.getCache('User').getOrLoad({ id: 4 }, () => null)).getTime()];
    })()`);
    expect(result).toEqual([[['3'], ['1', '2']], 4]);
  });
});
