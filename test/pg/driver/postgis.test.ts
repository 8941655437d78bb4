import { existsSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { findPostgres, NEWEST, OLDEST } from '../../../scripts/servers/find-postgres.js';
import { skipOrFail } from '../../support/servers.js';
import { RENAME, setUp, USERS, useServer } from '../support.js';

const hasPostGis = ({ bin, version }) =>
  bin.startsWith('/usr/lib/') &&
  existsSync(`/usr/share/postgresql/${version}/extension/postgis.control`);
const { version } =
  Array.from({ length: NEWEST - OLDEST + 1 }, (_, i) => findPostgres(OLDEST + i))
    .filter(Boolean)
    .find(hasPostGis) ?? {};
const SHOPS = `${USERS}; CREATE EXTENSION postgis;
  CREATE TABLE shops (id int PRIMARY KEY, place geometry); INSERT INTO shops VALUES (1, 'POINT(1 2)'); ANALYZE`;

(version ? describe : skipOrFail("these tests need Debian's postgresql-postgis"))('PostGIS', () => {
  const server = useServer({ version });

  test.each([
    'ST_AsGeoJSON(place)',
    'ST_AsGeoJSON(shops.*)',
    'ST_AsText(ST_Collect(place))',
    "bool_or(ST_DWithin(place::geography, 'POINT(1 2)', 5))",
  ])('%s reads only its own table', async (call) => {
    const { pool, cache, warnings } = await setUp(server, { schema: SHOPS });
    await cache.getOrLoad(1, () => pool.query(`SELECT ${call} FROM shops`).then(String));
    await pool.query(RENAME, [1, 'x']);
    expect([cache.has(1), warnings]).toEqual([true, []]);
    await pool.query("UPDATE shops SET place = 'POINT(3 4)'");
    expect(cache.has(1)).toBe(false);
  });

  test.each(["ST_EstimatedExtent('shops', 'place')", 'ST_GeneratePoints(ST_Buffer(place, 1), 1)'])(
    '%s changes without a write',
    async (call) => {
      const { pool, cache, warnings } = await setUp(server, { schema: SHOPS });
      await cache.getOrLoad(1, () => pool.query(`SELECT ${call} FROM shops`).then(String));
      expect([cache.has(1), warnings]).toEqual([false, [expect.stringContaining('`ttl`')]]);
    },
  );
});
