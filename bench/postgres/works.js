// What runs in a process of its own. Each work sets itself up, and gives what answers a message.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import pg from 'pg';
import { openBlog } from '../../test/pg/libraries/blog/schema.js';
import { library as ourLibrary } from '../library.js';
import { calls, isWrite } from './mix.js';
import { SIZE_WORKS } from './sizes.js';

const { CacheRegistry } = await ourLibrary('core');
const { watchPostgres } = await ourLibrary('pg');
const options = () => ({
  database: watchPostgres(),
  defaults: { maxSize: 0 },
  onWarning: assert.fail,
});
const run = async (blog, [name, ...args]) => await blog[name](...args);

async function openWatched(library, url) {
  const registry = new CacheRegistry(options());
  const blog = await openBlog(library, url);
  await blog.nameOf(1);
  await registry.sync();
  return { blog, cache: registry.getCache('Read') };
}

const WORKS = {
  ...SIZE_WORKS,

  /** Ours, and on the same calls two caches that are only reckoned. Every answer is checked. */
  async hitRate({ library, url, count }) {
    const { blog, cache } = await openWatched(library, url);
    return async () => {
      const lastRead = new Map();
      const lastWrite = {};
      const hits = { byTable: 0, ours: 0, limit: 0 };
      let reads = 0;
      let time = 0;
      for (const { call, tables } of calls()) {
        if (++time > count) break;
        if (isWrite(call)) {
          await run(blog, call);
          lastWrite[tables[0]] = time;
          continue;
        }
        const key = JSON.stringify(call);
        const answer = canonical(await run(blog, call));
        const last = lastRead.get(key);
        lastRead.set(key, { time, answer });
        reads++;
        if (last && !tables.some((table) => lastWrite[table] > last.time)) hits.byTable++;
        if (last?.answer === answer) hits.limit++;
        if (cache.has(key)) hits.ours++;
        assert.equal(canonical(await cache.getOrLoad(key, () => run(blog, call))), answer);
      }
      return Object.fromEntries(Object.entries(hits).map(([name, n]) => [name, (100 * n) / reads]));
    };
  },

  /** The blog as a Nest application on TypeORM. It answers a message with its port. */
  async server({ url, cache }) {
    const { Controller, Get, Inject, Module, Param, Post } = await import('@nestjs/common');
    const { NestFactory } = await import('@nestjs/core');
    const { FastifyAdapter } = await import('@nestjs/platform-fastify');
    const { Cached, LruCacheModule } = await ourLibrary();
    let blog;
    class Service {
      async read(text) {
        return run(blog, JSON.parse(text));
      }
    }
    class Routes {
      read(text) {
        return this.service.read(text);
      }
      async write(text) {
        await run(blog, JSON.parse(text));
      }
    }
    const decorate = (Class, name, ...decorators) => {
      const descriptor = Object.getOwnPropertyDescriptor(Class.prototype, name);
      for (const decorator of decorators) decorator(Class.prototype, name, descriptor);
      Object.defineProperty(Class.prototype, name, descriptor);
    };
    if (cache === 'ours') decorate(Service, 'read', Cached());
    decorate(Routes, 'read', Get(':call'), (target, name) => Param('call')(target, name, 0));
    decorate(Routes, 'write', Post(':call'), (target, name) => Param('call')(target, name, 0));
    Inject(Service)(Routes.prototype, 'service');
    Controller()(Routes);
    class Root {}
    const imports = cache === 'ours' ? [LruCacheModule.forRoot(options())] : [];
    Module({ imports, providers: [Service], controllers: [Routes] })(Root);
    const app = await NestFactory.create(Root, new FastifyAdapter(), { logger: ['error'] });
    const own = cache === 'typeorm' && { alwaysEnabled: true, duration: 60_000 };
    // With its own cache on, TypeORM hangs unless its pool outnumbers the callers.
    blog = await openBlog('typeorm', url, { size: 20, cache: own });
    await blog.source.queryResultCache?.synchronize();
    await app.listen(0, '127.0.0.1');
    return () => app.getHttpServer().address().port;
  },

  /** Statements outside any load, one after the other. It answers with the median's microseconds. */
  async cost({ library, url, isWatched, writes, entries }) {
    const { blog, cache } = isWatched
      ? await openWatched(library, url)
      : { blog: await openBlog(library, url) };
    const load = (id) => cache.getOrLoad(id, () => run(blog, ['one', 'users', 'id', id]));
    const fill = async (first) => {
      for (let id = first; id <= entries; id += 2) await load(id);
    };
    if (isWatched) await Promise.all([fill(1), fill(2)]);
    let id = 0;
    return async ({ count }) => {
      const size = cache?.getSize();
      const times = [];
      for (let i = 0; i < count; i++) {
        const start = performance.now();
        id++;
        await (writes ? blog.update('users', id, 'bio', `${id}`) : blog.one('users', 'id', id));
        times.push(1000 * (performance.now() - start));
      }
      if (isWatched && writes) assert.equal(cache.getSize(), size - count);
      return times.sort((a, b) => a - b)[count >> 1];
    };
  },

  /** Pages of 20 rows, each of them new to the cache. It answers with the mean's microseconds. */
  async page({ url, isWatched, columns, pages }) {
    const registry = isWatched ? new CacheRegistry({ ...options(), defaults: {} }) : undefined;
    const cache = registry?.getCache('Page');
    const pool = new pg.Pool({ connectionString: url });
    const text = `SELECT ${columns} FROM posts WHERE user_id = $1 ORDER BY id LIMIT 20`;
    const read = async (id) => (await pool.query(text, [id])).rows;
    await read(1);
    await registry?.sync();
    let reads = 0;
    return async ({ count }) => {
      const start = performance.now();
      for (let i = 0; i < count; i++) {
        const id = 1 + (reads++ % pages);
        assert.equal((await (cache ? cache.getOrLoad(id, read) : read(id))).length, 20);
      }
      const mean = (1000 * (performance.now() - start)) / count;
      if (cache) assert.ok(cache.getStats().hits === 0 && cache.has(1 + ((reads - 1) % pages)));
      return mean;
    };
  },

  /** One-row reads through a pool, one after the other. It answers with the mean's microseconds. */
  async query({ url, kind }) {
    const registry = kind === 'bare' ? undefined : new CacheRegistry(options());
    const pool = new pg.Pool({ connectionString: url });
    const read = (id) => pool.query('SELECT * FROM users WHERE id = $1', [id]);
    await read(1);
    await registry?.sync();
    let reads = 0;
    const time = async (count) => {
      const start = performance.now();
      for (let i = 0; i < count; i++) await read(1 + (kind === 'hit' ? reads++ % 100 : reads++));
      return (1000 * (performance.now() - start)) / count;
    };
    return async ({ count }) => {
      const mean = await (registry ? registry.cachedQueries(() => time(count)) : time(count));
      const misses = kind === 'hit' ? Math.min(reads, 100) : reads;
      if (registry) assert.equal(registry.calls.queries('').answers.usages.total().misses, misses);
      return mean;
    };
  },
};

/** Children that no ORDER BY sorts may come in any order. */
const canonical = (value) =>
  JSON.stringify(value, (key, each) =>
    key === 'posts' ? each.toSorted((a, b) => a.id - b.id) : each,
  );

const settings = JSON.parse(process.argv[2]);
const answer = await WORKS[settings.work](settings);
process.on('message', async (message) => process.send(await answer(message)));
process.send('ready');
await once(process, 'disconnect');
process.exit();
