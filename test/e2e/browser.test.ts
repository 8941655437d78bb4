import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { buildSync } from 'esbuild';
import { chromium } from 'playwright-core';
import { findProgram, startProgram, startSampleApp } from '../../scripts/servers.js';
import { afterTest } from '../support/harness.js';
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
  let browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: findProgram(...CHROMIUM), args: QUIET });
  });
  afterAll(() => browser.close());

  async function open(url) {
    const page = await browser.newPage({ viewport: { width: 1280, height: 700 } });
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

  test("a visitor reads, renames and deletes a user, and sees the cache's side of it", async () => {
    const app = await startSampleApp();
    afterTest(() => app.stop());
    const { page, shows, click, submit } = await open(app.url);
    await shows('#link', 'Live');
    await click('Fire 100 reads');
    await shows('#result', '100 reads made 1 database query.');
    await shows('#reads', /^100$/);
    await submit('Id or email', 'alder@example.com', 'Look up');
    await shows('#reads', /^101$/);
    expect(await page.textContent('#queries')).toBe('1');

    await submit('New name', '<img src=x>', 'Rename');
    await shows('#entries', '<img src=x>');
    expect(await page.locator('img').count()).toBe(0);
    await page.getByLabel('New name').clear();
    await click('Delete user');
    await shows('#events', 'deleted User 1');
    await click('Look up');
    await shows('#result.error', '404');

    await submit('Id or email', '2', 'Look up');
    await click('Search');
    await shows('#result', 'Juniper');
    await click('Latest posts');
    await shows('#result', 'by Willow');
    await submit('Post title', 'Notes on bark', 'Publish');
    await shows('#result', 'Aspen has 2 posts');
    await click('Fire 100 reads');
    await shows('#result', '100 reads made 0 database queries.');
    await shows('#reads', /^2\d\d$/);
    if (process.env.SCREENSHOT)
      await page.waitForTimeout(600).then(() => page.screenshot({ path: process.env.SCREENSHOT }));

    await page.getByRole('link', { name: 'OpenAPI' }).click();
    await shows('.swagger-ui', 'by-email');
  });

  describeWith('redis-server', 'initdb')('two instances', () => {
    test("each page shows the other's changes", async () => {
      const env = { PATH: process.env.PATH, PORT: '0' };
      const pair = await startProgram(
        process.execPath,
        ['scripts/start-pair.js'],
        /at (\S+)\n.*at (\S+)\nOpen/,
        { env },
      );
      afterTest(async () => expect(await pair.stop()).toBe(0));
      const [a, b] = [await open(pair.match[1]), await open(pair.match[2])];
      await b.click('Look up');
      await b.shows('#entries', 'Alder');
      await a.submit('New name', 'Yew', 'Rename');
      await b.shows('#events', 'invalidated User 1 set, from another instance');
      await b.click('Look up');
      await b.shows('#result', 'Yew');
    });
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
