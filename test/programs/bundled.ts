// Reads a row twice, with another writer in between, and prints what it got and was told.
import { CacheRegistry } from 'nestjs-lru-cache/core';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import pg from 'pg';

async function main() {
  const messages = [];
  const tell = (message) => messages.push(String(message));
  const registry = new CacheRegistry({
    database: watchPostgres(),
    bus: false,
    onWarning: tell,
    onError: tell,
  });
  const client = new pg.Client(process.argv[2]);
  await Promise.all([client.connect(), registry.start()]);
  await registry.sync();
  const read = () =>
    registry
      .getCache('User')
      .getOrLoad(
        1,
        async () => (await client.query('SELECT name FROM users WHERE id = 1')).rows[0].name,
      );
  const names = [await read()];
  await client.query("UPDATE users SET name = 'new' WHERE id = 1");
  names.push(await read());
  console.log(JSON.stringify({ names, messages, health: registry.getHealth().database }));
  await Promise.all([client.end(), registry.close()]);
}
void main();
