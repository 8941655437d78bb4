// Never closes its registry.
import { connect } from 'node:net';
import { CacheRegistry } from 'nestjs-lru-cache/core';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import pg from 'pg';
import postgres from 'postgres';

const [url, driver] = process.argv.slice(2);
const registry = new CacheRegistry({ database: watchPostgres({ driver: [pg, postgres] }) });
const socket = ({ host: [host], port: [port] }) => connect({ host, port });
const client = driver === 'pg' ? new pg.Pool({ connectionString: url }) : postgres(url, { socket });
const query = (text) => (driver === 'pg' ? client.query(text) : client.unsafe(text));
await query("UPDATE users SET name = 'x' WHERE id = 1");
await registry.sync();
await registry.getCache('User').getOrLoad(1, async () => (await query('TABLE users'), 1));
console.log(JSON.stringify(registry.getHealth().bus));
await client.end();
