// Reads through `pg`, and writes through each copy of postgres.js, none of which the watcher is given.
import { createRequire } from 'node:module';
import { CacheRegistry } from 'nestjs-lru-cache/core';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import pg from 'pg';

async function main([url, ssl]) {
  const registry = new CacheRegistry({
    database: watchPostgres({ driver: undefined }),
    bus: false,
  });
  const copies = [(await import('postgres')).default, createRequire(process.argv[1])('postgres')];
  const pool = new pg.Pool({ connectionString: url, ssl: ssl === 'ssl' });
  const results = [];
  for (const [i, postgres] of copies.entries()) {
    const sql = postgres(url, { max: 1, prepare: false, ssl: ssl === 'ssl' });
    await Promise.all([sql`SELECT 1`, pool.query('SELECT 1')]);
    await registry.sync();
    const reads = [
      async () => (await pool.query('SELECT name FROM users WHERE id = 1')).rows[0].name,
      async () => (await sql`SELECT name FROM users WHERE id = 1`)[0].name,
    ];
    for (const read of [...reads, ...reads]) await registry.cachedQueries(read);
    await sql`UPDATE users SET name = ${`by ${i}`} WHERE id = 1`;
    for (const read of reads) results.push(await registry.cachedQueries(read));
    await sql.end();
  }
  const { statements, warnings } = registry.getReport();
  console.log(
    JSON.stringify({ isTwo: copies[0] !== copies[1], results, hits: statements.hits, warnings }),
  );
  await pool.end();
}
if (process.argv[3]) process.env.NODE_TLS_REJECT_UNAUTHORIZED = '0';
void main(process.argv.slice(2));
