// OpenTelemetry's instrumentation of pg, which has to be there before pg is loaded.
import { createRequire } from 'node:module';
import { CacheRegistry } from 'nestjs-lru-cache/core';
import { watchPostgres } from 'nestjs-lru-cache/pg';

const [url, option] = process.argv.slice(2);
const load = createRequire(import.meta.url);
const { BasicTracerProvider } = load('@opentelemetry/sdk-trace-base');
const { PgInstrumentation } = load('@opentelemetry/instrumentation-pg');
new PgInstrumentation({ [option]: true }).setTracerProvider(new BasicTracerProvider());
const { Pool } = load('pg');

const registry = new CacheRegistry({ database: watchPostgres(), bus: false });
const pool = new Pool({ connectionString: url, max: 1 });
const traced =
  'SELECT query || application_name AS sent FROM pg_stat_activity WHERE pid = pg_backend_pid()';
const isTraced = /00-[\da-f]{32}/.test((await pool.query(traced)).rows[0].sent);
await registry.sync();
const NAME = 'SELECT name FROM users WHERE id = $1';
const [names, settings] = [[], new Set()];
for (const name of ['x', 'y']) {
  await pool.query('UPDATE users SET name = $1 WHERE id = 1', [name]);
  for (let i = 0; i < 3; i++) {
    names.push((await registry.cachedQueries(() => pool.query(NAME, [1]))).rows[0].name);
    names.push(
      await registry
        .getCache('User')
        .getOrLoad(1, async () => (await pool.query(NAME, [1])).rows[0].name),
    );
    settings.add(
      (
        await registry.cachedQueries(() =>
          pool.query("SELECT current_setting('application_name') AS it FROM users"),
        )
      ).rows[0].it,
    );
  }
}
const { methods, queries, warnings } = registry.getReport();
const hits = [methods[0].hits, queries.find(({ name }) => name.startsWith('SELECT name')).hits];
console.log(
  JSON.stringify({ isTraced, names: names.join(''), hits, settings: settings.size, warnings }),
);
await pool.end();
