import { chmodSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import pg from 'pg';
import { startProgram, startSampleApp } from '../../scripts/servers/processes.js';
import { afterTest, until } from '../support/harness.js';
import { clientOf } from '../support/nest.js';

/** Where the throwaway server keeps its files, as another user if this one is root. */
function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'lru-start-'));
  chmodSync(folder, 0o755);
  afterTest(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

async function npmStart(env) {
  const app = await startSampleApp(env, { asNpmStart: true });
  afterTest(() => app.stop('SIGKILL'));
  return { ...app, send: clientOf(app.url) };
}

test('npm start runs on a throwaway PostgreSQL with the feed, and Ctrl+C leaves nothing behind', async () => {
  const TMPDIR = temporaryFolder();
  const { send, output, pid, exited } = await npmStart({ TMPDIR, FEED_MAX_STALENESS: '20s' });
  await send('POST', '/sync');
  const [, url] = /psql (\S+)/.exec(output());
  const name = async () => (await send('GET', '/users/1')).body.name;
  expect([await name(), await name(), (await send('GET', '/stats')).body.databaseQueries]).toEqual([
    'Alder',
    'Alder',
    1,
  ]);
  const client = new pg.Client(url);
  await client.connect();
  await client.query("UPDATE users SET name = 'Yew' WHERE id = 1").finally(() => client.end());
  expect([(await send('POST', '/sync')).status, await name()]).toEqual([204, 'Yew']);

  expect(readdirSync(TMPDIR)).toHaveLength(1);
  process.kill(-pid, 'SIGINT');
  expect(await exited).toBe('SIGINT');
  await until(() => readdirSync(TMPDIR).length === 0);
  await expect(new pg.Client(url).connect()).rejects.toThrow('ECONNREFUSED');
  expect(output()).not.toMatch(/WARN|ERROR/);
});

test('the throwaway server goes with an app that is killed', async () => {
  const TMPDIR = temporaryFolder();
  const options = { env: { PATH: process.env.PATH, PORT: '0', TMPDIR } };
  const app = await startProgram(process.execPath, ['scripts/sample/start.js'], /psql/, options);
  expect([readdirSync(TMPDIR).length, await app.stop('SIGKILL')]).toEqual([1, 'SIGKILL']);
  await until(() => readdirSync(TMPDIR).length === 0);
});

test('where the throwaway server cannot start, npm start says why and runs on PGlite', async () => {
  const { send, output } = await npmStart({ TMPDIR: join(temporaryFolder(), 'missing') });
  expect(output()).toMatch(/cannot start here: ENOENT.*\nThe database is PGlite/);
  expect((await send('GET', '/products/1')).body.name).toBe('Spade');
  expect((await send('GET', '/stats')).body.health).toEqual({
    status: 'up',
    database: { status: 'up' },
  });
  expect(output()).not.toMatch(/WARN|ERROR/);
});
