import { writeFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { startPostgres } from '../../../scripts/servers/postgres.js';
import { afterTest } from '../../support/harness.js';
import { ASH, createApp, startApp } from './app.js';
import { expectMended, remedyOf, startRefused } from './refusals.js';
import { connectOutside, PUBLISH_ALL, target, usePostgres, USERS } from './server.js';

describe('a server that does not suit the feed', () => {
  const db = usePostgres();

  test.each([
    ['wal_level', 'replica', /wal_level is replica/],
    ['max_replication_slots', '0', /no replication slot is free/],
    ['max_wal_senders', '0', /no WAL sender is free/],
  ])(
    'with %s = %s, reads run uncached until the advice is followed',
    async (name, value, problem) => {
      await db.run(USERS + PUBLISH_ALL);
      await db.restart({ [name]: value });
      const app = await startRefused(db, problem);
      const [, setting, mended] = /^ALTER SYSTEM SET (\w+) = (\w+);$/.exec(
        remedyOf(app.warnings[0]),
      );
      await db.restart({ [setting]: mended });
      await expectMended(db, app);
    },
  );

  test('a standby is refused until it is promoted', async () => {
    await db.run(USERS + PUBLISH_ALL);
    writeFileSync(`${await db.value('SHOW data_directory')}/standby.signal`, '');
    await db.restart();
    const app = createApp(db);
    await expect(app.registry.sync()).rejects.toThrow(/leads to a standby/);
    await db.run('SELECT pg_promote()');
    await app.pool.query('SELECT 1');
    await expectMended(db, app);
  });

  test('a pool that reaches a database of the same name and oid on another server is not covered', async () => {
    const twin = await startPostgres({ version: target.version });
    afterTest(twin.stop);
    await (await connectOutside(twin.url)).query(USERS);
    await (await connectOutside(db.server.url)).query(USERS + PUBLISH_ALL);
    const app = await startApp(db, { poolUrl: twin.url, feed: { url: db.server.url } });
    expect(await app.isCacheable(ASH)).toBe(false);
    expect(app.warnings).toEqual([expect.stringMatching(/another database or server/)]);
  });
});
