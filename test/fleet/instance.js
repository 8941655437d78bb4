// One instance of a Nest app, in a process of its own. It has the README's one line, and what its parent adds.
import 'reflect-metadata';
import { Controller, Get, Module, Param, Post, Put } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Cached, CacheRegistry, LruCacheModule } from 'nestjs-lru-cache';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import { redisBus } from 'nestjs-lru-cache/redis';
import pg from 'pg';
import postgres from 'postgres';

const {
  url,
  firstUrl,
  driver = 'pg',
  directUrl,
  redis,
  hasCache = true,
  options,
} = JSON.parse(process.argv[2]);
const ignore = () => {};

/** Both drivers behind one face. */
function connect() {
  if (driver === 'pg') {
    const pool = new pg.Pool({ connectionString: url, max: 5 }).on('error', ignore);
    pool.on('connect', (client) => client.on('error', ignore));
    const on = (client) => async (text, values) => (await client.query(text, values)).rows;
    async function transaction(work) {
      const client = await pool.connect();
      try {
        await client.query('BEGIN');
        const result = await work(on(client));
        await client.query('COMMIT');
        return result;
      } finally {
        client.release();
      }
    }
    return { query: on(pool), transaction };
  }
  const sql = postgres(url, { max: 5, prepare: false, onnotice: ignore });
  const on = (client) => async (text, values) => [...(await client.unsafe(text, values))];
  return { query: on(sql), transaction: (work) => sql.begin((client) => work(on(client))) };
}

const READ = 'SELECT n FROM counters WHERE id = $1';
const WRITE = 'UPDATE counters SET n = $2 WHERE id = $1';
let db;

class Routes {
  async cached(id) {
    return (await db.query(READ, [id]))[0].n;
  }

  /** Through a cached method, and as a cached query. */
  async read({ id }) {
    return [await this.cached(id), (await db.query(READ, [id]))[0].n];
  }

  async write({ id, n, way }) {
    await (way === 'transaction'
      ? db.transaction((query) => query(WRITE, [id, n]))
      : db.query(WRITE, [id, n]));
  }

  /** Adds 1 under a lock. The next holder runs as soon as the server has committed, perhaps before this one knows. */
  add({ id, lock }) {
    const LOCKS = {
      advisory: 'SELECT pg_advisory_xact_lock($1)',
      row: 'SELECT FROM counters WHERE id = $1 FOR UPDATE',
    };
    return db.transaction(async (query) => {
      await query(LOCKS[lock], [id]);
      await query(WRITE, [id, (await this.cached(id)) + 1]);
    });
  }

  /** Writes a row, and a job that names its value, together. */
  async enqueue({ id, n }) {
    await db.transaction(async (query) => {
      await query(WRITE, [id, n]);
      await query('INSERT INTO jobs VALUES ($1, $2)', [id, n]);
    });
  }

  /** Waits for that job as a worker does, and reads the row. */
  async work({ id, n }) {
    const claim = 'SELECT FROM jobs WHERE id = $1 AND n = $2 FOR UPDATE SKIP LOCKED';
    while ((await db.query(claim, [id, n])).length === 0) await this.cached(id);
    return [await this.cached(id)];
  }

  /** A page of a blog: three statements, as a guard, a post and its comments would send. */
  async page({ id }) {
    const [user] = await db.query('SELECT id, name FROM users WHERE id = $1', [id % 20]);
    const [post] = await db.query('SELECT * FROM posts WHERE id = $1', [id]);
    const comments = await db.query('SELECT * FROM comments WHERE post_id = $1 ORDER BY id', [id]);
    return { user, post, comments };
  }

  async edit({ id, n }) {
    await db.query('UPDATE posts SET title = $2 WHERE id = $1', [id, `Title ${n}`]);
  }

  state() {
    const registry = hasCache ? app.get(CacheRegistry) : undefined;
    return { report: registry?.getReport(), health: registry?.getHealth(), warnings, errors };
  }
}

function decorate(name, decorator) {
  const descriptor = Object.getOwnPropertyDescriptor(Routes.prototype, name);
  decorator(Routes.prototype, name, descriptor);
  Object.defineProperty(Routes.prototype, name, descriptor);
}

if (hasCache) decorate('cached', Cached());
for (const [name, route] of Object.entries({
  read: Get('counters/:id'),
  write: Put('counters/:id/:n/:way'),
  add: Post('counters/:id/:lock'),
  enqueue: Put('jobs/:id/:n'),
  work: Post('jobs/:id/:n'),
  page: Get('posts/:id'),
  edit: Put('posts/:id/:n'),
  state: Get('state'),
})) {
  Param()(Routes.prototype, name, 0);
  decorate(name, route);
}
Controller()(Routes);

const [warnings, errors] = [[], []];
const cache = () =>
  LruCacheModule.forRoot({
    database: watchPostgres({ directUrl, driver: driver === 'pg' ? undefined : postgres }),
    queries: true,
    bus: redis && redisBus(redis),
    onWarning: (message) => warnings.push(message),
    onError: (error) => errors.push(error.message),
    ...options,
  });
class App {}
Module({ imports: hasCache ? [cache()] : [], controllers: [Routes] })(App);

const app = await NestFactory.create(App, { logger: false });
if (firstUrl) await new pg.Pool({ connectionString: firstUrl }).query('SELECT 1');
db = connect();
await db.query('SELECT 1');
// Or a request could meet a connection that is just being closed.
app.getHttpServer().keepAliveTimeout = 0;
await app.listen(0, '127.0.0.1');
process.on('disconnect', () => process.exit());
process.send(app.getHttpServer().address().port);
